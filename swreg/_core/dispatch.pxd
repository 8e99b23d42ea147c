cdef extern from "loops.h" nogil:
    enum:
        BATCH "SWREG_BATCH"

    ctypedef struct Loops "swreg_loops":
        void (*rises)(
            const double*, int, const double*, Py_ssize_t, double*, double*
        ) noexcept nogil


cdef const Loops* active_loops() except NULL
