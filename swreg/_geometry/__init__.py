"""Exact arithmetic on hyperplanes, for the paper's algorithm."""
