"""The kernels of the paper's algorithm and of the noiseless search."""
