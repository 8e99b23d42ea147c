"""One module per method, the choice between them, and the task runner that they share."""
