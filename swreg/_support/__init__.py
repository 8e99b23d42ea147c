"""Small things that any folder may use: array types, optional imports, safe writing."""
