"""`Fit` and its forms: text, figures, statistics and the saved file."""
