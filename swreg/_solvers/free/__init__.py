"""The searches for rows whose labels are free."""
