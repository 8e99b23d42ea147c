"""Reading data files as tables.

`reading` recognises a file's format and hands it to a reader in `formats`, which returns one of
two kinds of `table.Table`: an `arrays.ArrayTable` where the file stores named, typed arrays, or a
`text.table.TextTable` where it stores cells among which the table has to be found.

A new format needs a module in `formats`, a line in `reading`, and a row in docs/command-line.md.
"""
