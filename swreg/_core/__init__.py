"""Compiled kernels. They take arrays and know nothing of options, files or whitening."""
