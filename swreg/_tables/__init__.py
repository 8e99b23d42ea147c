"""Reading data files as tables."""
