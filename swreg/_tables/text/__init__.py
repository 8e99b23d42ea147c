"""Tables of delimited text: finding them among titles and footers, and reading their rows."""
