"""The k-subsets of range(n) in lexicographic order, numbered so that a range of them is a task."""

from math import comb

import numpy as np


def rank(n, subset):
    """The number of subsets that come before this increasing one."""
    k = len(subset)
    after = sum([comb(n - 1 - int(item), k - place) for place, item in enumerate(subset)])
    return comb(n, k) - 1 - after


def unrank(n, k, number):
    """The inverse of `rank`."""
    if not 0 <= number < comb(n, k):
        raise ValueError(f"{n} items have no subset of {k} with number {number}")
    subset = []
    item = 0
    for left in range(k - 1, -1, -1):
        while number >= (starting_here := comb(n - 1 - item, left)):
            number -= starting_here
            item += 1
        subset.append(item)
        item += 1
    return subset


def combinations(int n, int k, start, stop):
    """The subsets numbered from `start` up to `stop`, or to the last, as rows."""
    cdef Py_ssize_t row, count = max(0, min(stop, comb(n, k)) - start)
    subsets = np.empty((count, k), dtype=np.intc)
    if count == 0 or k == 0:
        return subsets
    subsets[0] = unrank(n, k, start)
    cdef int[:, ::1] out = subsets
    cdef int place, moving
    with nogil:
        for row in range(1, count):
            moving = k - 1
            while out[row - 1, moving] == n - k + moving:
                moving -= 1
            for place in range(moving):
                out[row, place] = out[row - 1, place]
            for place in range(moving, k):
                out[row, place] = out[row - 1, moving] + 1 + place - moving
    return subsets
