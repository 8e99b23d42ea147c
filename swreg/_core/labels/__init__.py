"""Branch and bound over free labels, and the local search."""
