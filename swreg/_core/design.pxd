cdef struct Design:
    double* factor
