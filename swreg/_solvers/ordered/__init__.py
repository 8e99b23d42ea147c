"""The searches for rows in a chain: in time order, or in groups."""
