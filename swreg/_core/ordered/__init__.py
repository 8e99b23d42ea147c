"""The kernels for rows in a chain, where a switch of mode has a price."""
