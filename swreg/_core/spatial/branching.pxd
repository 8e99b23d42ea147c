# Which cell to halve, and along which coordinate. Any choice is valid.

from libc.string cimport memset

from swreg._core.spatial.arena cimport Arena, take_doubles
from swreg._core.spatial.cells cimport Branch, can_halve, cell_size, upper
from swreg._core.spatial.domain cimport Chunk, Domain, Subset, sample_chunk
from swreg._core.vector.dispatch cimport BATCH, SAMPLE


cdef struct Branching:
    double reach  # R in cells.pxd, which is the scale of the first d coordinates
    double spread  # of y; it turns a width of the last coordinate into one of the others
    double* scores  # working memory


cdef inline int set_up_branching(
    Branching* rule, Arena* arena, const Domain* domain, double reach, double spread
) except -1:
    rule.reach, rule.spread = reach, spread
    rule.scores = take_doubles(arena, domain.n * (domain.d + 1))
    return 0


cdef inline void score_coordinates(Domain* domain, Subset subset, double* scores) noexcept nogil:
    """For each mode and coordinate, how much of the relaxation's gap a unit of width causes."""
    cdef const Chunk* chunk
    memset(scores, 0, domain.n * (domain.d + 1) * sizeof(double))
    if subset.count > 0:
        chunk = sample_chunk(domain, subset, SAMPLE - BATCH + 1)  # a sample, once it is padded
        domain.loops.scores(&chunk.points, domain.n, &chunk.ranges, &chunk.chords, scores)


cdef inline Branch choose_branch(
    const Branching* rule, Domain* domain, Subset subset, double* cells
) noexcept nogil:
    """The coordinate of `cells`, which lie in the domain, that causes most of the gap."""
    # No coordinate may be starved, or the search need not end. One that is this many times as wide
    # as the best is halved instead: fewer would waste splits, and more trust a bad score longer.
    cdef double starved = 64
    cdef Branch best = Branch(False, 0, 0), widest = Branch(False, 0, 0)
    cdef int j, k, d = domain.d
    cdef double* cell
    cdef double width, score, most_width = 0, best_score = 0, best_width = 0
    score_coordinates(domain, subset, rule.scores)
    for j in range(domain.n):
        cell = cells + j * cell_size(d)
        for k in range(d + 1):
            if not can_halve(cell, d, k, 1 if k == d else rule.reach):
                continue
            width = upper(cell, d)[k] - cell[k]
            score = width * rule.scores[j * (d + 1) + k] * domain.reach[j].low
            width *= rule.spread if k == d else 1
            if width > most_width:
                widest, most_width = Branch(True, j, k), width
            if score > best_score:
                best, best_score, best_width = Branch(True, j, k), score, width
    return best if best_width * starved > most_width else widest
