"""The caller's arrays and data frames, checked and copied."""
