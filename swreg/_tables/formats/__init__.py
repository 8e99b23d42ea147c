"""One reader for each format other than plain text."""
