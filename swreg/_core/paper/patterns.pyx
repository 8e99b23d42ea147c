"""A set of bit-packed sign patterns, in which a pattern and its opposite count as one.

A pattern is a labeling with two modes, and its opposite is that labeling with the modes renamed.
Point i is bit i % 64 of word i // 64. Of the two opposites, the one kept has point 0 clear.
"""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

import numpy as np


cdef inline void flip(uint64_t* pattern, Py_ssize_t point) noexcept nogil:
    pattern[point >> 6] ^= (<uint64_t>1) << (point & 63)


cdef class PatternSet:
    """Patterns over `n_points` points, in order of arrival. For one thread at a time.

    The hash only says where to look: a pattern is dropped when all its bits equal another's, so a
    collision costs time and nothing else. Tests force collisions with a small `hash_bits`.
    """

    cdef readonly Py_ssize_t n_points
    cdef Py_ssize_t width, count
    cdef uint64_t last_mask, hash_mask
    cdef uint64_t[:, ::1] store  # row `count` is where a candidate is put together
    cdef Py_ssize_t[::1] slots  # open addressing, at most half full: a row of `store`, or -1

    def __init__(self, Py_ssize_t n_points, hash_bits=64):
        if n_points < 1:
            raise ValueError("a pattern needs at least one point")
        self.n_points = n_points
        self.width = (n_points + 63) // 64
        self.last_mask = ~(<uint64_t>0) >> (64 * self.width - n_points)
        self.hash_mask = (1 << hash_bits) - 1
        self.store = np.zeros((4, self.width), dtype=np.uint64)
        self.slots = np.full(8, -1, dtype=np.intp)

    def __len__(self):
        return self.count

    @property
    def words(self):
        """The packed patterns, one to a row."""
        return np.asarray(self.store)[:self.count]

    def bits(self, start=0, stop=None):
        """A range of the patterns as rows of 0 and 1."""
        octets = self.words[start:stop].astype("<u8", copy=False).view(np.uint8)
        return np.unpackbits(octets, axis=1, count=self.n_points, bitorder="little")

    cdef Py_ssize_t find_slot(self, const uint64_t* pattern) noexcept nogil:
        """The slot that holds this pattern, or the empty one where it belongs."""
        cdef uint64_t mixed = 0
        cdef Py_ssize_t k, slot, mask = self.slots.shape[0] - 1
        for k in range(self.width):  # the finaliser of SplitMix64
            mixed ^= pattern[k]
            mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9ULL
            mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111ebULL
            mixed ^= mixed >> 31
        slot = <Py_ssize_t>(mixed & self.hash_mask & <uint64_t>mask)
        while self.slots[slot] >= 0 and memcmp(
            &self.store[self.slots[slot], 0], pattern, self.width * sizeof(uint64_t)
        ):
            slot = (slot + 1) & mask
        return slot

    cdef int grow(self) except -1 nogil:
        cdef Py_ssize_t row
        with gil:
            store = np.zeros((2 * self.count, self.width), dtype=np.uint64)
            slots = np.full(4 * self.count, -1, dtype=np.intp)
            store[:self.count] = self.store
            self.store, self.slots = store, slots
        for row in range(self.count):
            self.slots[self.find_slot(&self.store[row, 0])] = row
        return 0

    cdef int insert(self, const uint64_t* pattern) except -1 nogil:
        if self.count == self.store.shape[0]:
            self.grow()
        cdef uint64_t* candidate = &self.store[self.count, 0]
        cdef Py_ssize_t k, slot
        memcpy(candidate, pattern, self.width * sizeof(uint64_t))
        if pattern[0] & 1:
            for k in range(self.width):
                candidate[k] = ~candidate[k]
            candidate[self.width - 1] &= self.last_mask
        slot = self.find_slot(candidate)
        if self.slots[slot] < 0:
            self.slots[slot] = self.count
            self.count += 1
        return 0

    cdef void pack(self, const uint8_t* bits, uint64_t* pattern) noexcept nogil:
        cdef Py_ssize_t i
        memset(pattern, 0, self.width * sizeof(uint64_t))
        for i in range(self.n_points):
            if bits[i]:
                flip(pattern, i)

    def add(self, const uint8_t[:, ::1] bits):
        """Add rows of 0 and 1."""
        if bits.shape[1] != self.n_points:
            raise ValueError(f"patterns have {self.n_points} points, not {bits.shape[1]}")
        cdef uint64_t[::1] pattern = np.empty(self.width, dtype=np.uint64)
        cdef Py_ssize_t row
        with nogil:
            for row in range(bits.shape[0]):
                self.pack(&bits[row, 0], &pattern[0])
                self.insert(&pattern[0])

    def add_pencil(self, pencil):
        """Add every pattern of a `swreg._geometry.arrangement.Pencil`."""
        cdef const uint8_t[::1] start = pencil.start
        cdef const int[::1] order = pencil.order, breaks = pencil.breaks, axis = pencil.axis
        cdef const uint8_t[:, ::1] variants = pencil.variants
        cdef uint64_t[::1] pattern = np.empty(self.width, dtype=np.uint64)
        cdef Py_ssize_t variant, sector, k
        with nogil:
            for variant in range(variants.shape[0]):
                self.pack(&start[0], &pattern[0])
                for k in range(axis.shape[0]):
                    if variants[variant, k]:
                        flip(&pattern[0], axis[k])
                for sector in range(breaks.shape[0] - 1):
                    self.insert(&pattern[0])
                    for k in range(breaks[sector], breaks[sector + 1]):
                        flip(&pattern[0], order[k])

    def add_products(self, const uint64_t[:, ::1] left, const uint64_t[:, ::1] right):
        """Add the product of each packed pattern on the left with each on the right."""
        if left.shape[1] != self.width or right.shape[1] != self.width:
            raise ValueError(f"patterns have {self.width} words")
        cdef uint64_t[::1] pattern = np.empty(self.width, dtype=np.uint64)
        cdef Py_ssize_t a, b, k
        with nogil:
            for a in range(left.shape[0]):
                for b in range(right.shape[0]):
                    for k in range(self.width):
                        pattern[k] = left[a, k] ^ right[b, k]
                    self.insert(&pattern[0])
