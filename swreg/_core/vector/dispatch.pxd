# loops.h documents these.

cdef extern from "loops.h" nogil:
    enum:
        BATCH "SWREG_BATCH"
        GRID "SWREG_GRID"
        SAMPLE "SWREG_SAMPLE"
        WIDEST "SWREG_WIDEST"

    const double UNBOUNDED "SWREG_UNBOUNDED"

    ctypedef struct Points "swreg_points":
        double* z
        Py_ssize_t stride, count
        int d

    ctypedef struct Reach "swreg_reach":
        double normal[WIDEST + 1]
        double half[WIDEST + 1]
        double low, middle, high, radius

    ctypedef struct Facts "swreg_facts":
        double* mode
        double* residual
        double* low
        double* high
        double* rival
        double* rival_residual
        double* rival_low
        double* rival_high
        double* third_low
        double* trust
        double* gap
        double* value
        double* slope
        double* curvature
        double* guide
        double* pair
        double* rival_slope
        double* coupling

    ctypedef struct Terms "swreg_terms":
        const double* value
        const double* slope
        const double* curvature

    ctypedef struct Sums "swreg_sums":
        double least, fixed, centre, open

    ctypedef struct Loops "swreg_loops":
        void rises(const double*, int, const double*, Py_ssize_t, double*, double*) nogil
        double screen(const Points*, Py_ssize_t, Py_ssize_t, const Reach*, int, int, double) nogil
        void survey(const Points*, const Reach*, int, const Facts*) nogil
        void chords(const Points*, int, double, const Facts*, Sums*) nogil
        double tangents(const Points*, int, const double*, double, int, double, const Facts*) nogil
        void couple(const Points*, int, int, double, const Facts*, double*) nogil
        void moments(
            const Points*, const double*, double, const Terms*, double*, double*, double*
        ) nogil
        void blame(const Points*, int, const Facts*, double*) nogil
        void grid(int, int, const double*, const double*, double*) nogil


cdef const Loops* active_loops() except NULL
