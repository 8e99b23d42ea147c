"""The choice, at run time, between the builds of the vector loops."""

import os


cdef extern from "cpu.h":
    const Loops swreg_loops_portable
    const Loops* swreg_best_loops()


cdef const Loops* best = swreg_best_loops()


cdef const Loops* active_loops() except NULL:
    wish = os.environ.get("SWREG_SIMD", "")
    if wish not in ("", "auto", "portable"):
        raise ValueError(f"SWREG_SIMD must be 'auto' or 'portable', not {wish!r}")
    return &swreg_loops_portable if wish == "portable" else best


def instruction_set():
    """The name of the build that new searches use."""
    return "portable" if active_loops() == &swreg_loops_portable else "avx2"
