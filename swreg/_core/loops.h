/* The loops over points that the searches spend their time in. loops.c is compiled once for each
   instruction set, and dispatch.pyx picks one table when the package is imported. */
#ifndef SWREG_LOOPS_H
#define SWREG_LOOPS_H

#include <stddef.h>

/* Columns are padded with zeros to a multiple of this, so that no loop has a remainder. */
#define SWREG_BATCH 8

typedef struct {
    /* What each of the next SWREG_BATCH points would add to the sum of squares of a full-rank
       factor (lstsq.pxd). `z` has d + 1 columns, `stride` apart; `work` d batches. */
    void (*rises)(const double *factor, int d, const double *z, ptrdiff_t stride, double *work,
                  double *out);
} swreg_loops;

extern const swreg_loops swreg_loops_portable, swreg_loops_avx2;

#endif
