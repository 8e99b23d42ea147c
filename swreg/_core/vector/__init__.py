"""The loops over rows, compiled for each instruction set."""
