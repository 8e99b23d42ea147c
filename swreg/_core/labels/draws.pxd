from libc.stdint cimport uint64_t


cdef inline Py_ssize_t draw(uint64_t* state, Py_ssize_t count) noexcept nogil:
    """A random whole number below `count`, by SplitMix64."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t z = state[0]
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return <Py_ssize_t>((z ^ (z >> 31)) % <uint64_t>count)
