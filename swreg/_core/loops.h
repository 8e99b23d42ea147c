/* The loops over points that the searches spend their time in. loops.c is compiled once for each
   instruction set, and dispatch.pyx picks one table when the package is imported. */
#ifndef SWREG_LOOPS_H
#define SWREG_LOOPS_H

#include <stddef.h>

/* Columns are padded with zeros to a multiple of this, so that no loop has a remainder. */
#define SWREG_BATCH 8
/* The most regressors that the spatial loops take. */
#define SWREG_WIDEST 32

/* Columns `stride` apart: d regressors, y, the weight, and the length of x. */
typedef struct {
    double *z;
    ptrdiff_t stride, count;
    int d;
} swreg_points;

/* One mode's cell as `survey` reads it. Over the cell, with s = normal . z and t = the lesser of
   half . |z| and radius * |x|, a residual's size is within (|s| - t) * low and (|s| + t) * high;
   at the centre the residual is s * middle. */
typedef struct {
    double normal[SWREG_WIDEST + 1], half[SWREG_WIDEST + 1];
    double low, middle, high, radius;
} swreg_reach;

/* What is known of each point within a node. Modes are ranked by the least size that their
   residual can take; mode numbers are stored as doubles, to share the lanes. */
typedef struct {
    double *mode, *residual, *low, *high;                 /* of the first */
    double *rival, *rival_residual, *rival_low, *rival_high; /* of the second */
    double *third_low;
    double *trust; /* the part of the first mode's loss that the bound counts; 1 once decided */
    double *slope, *curvature, *guide; /* of the point's term in the bound, at the centre */
    double *pair, *rival_slope, *coupling;
} swreg_facts;

/* Weighted sums over points. */
typedef struct {
    double least;  /* the loss at the low end */
    double fixed;  /* the part of the bound that no model in the node changes */
    double centre; /* the loss of the better of the first two modes, at the centre */
    double open;   /* the number of points not yet decided (not weighted) */
} swreg_sums;

/* `kind` and `delta` name the loss: squared, absolute or Huber, numbered as in subproblem.pxd. */
typedef struct {
    /* What each of the next SWREG_BATCH points would add to the sum of squares of a full-rank
       factor (lstsq.pxd). `z` has d + 1 columns, `stride` apart; `work` d batches. */
    void (*rises)(const double *factor, int d, const double *z, ptrdiff_t stride, double *work,
                  double *out);
    /* The weighted loss of the low ends of the points from..to, and nothing else. */
    double (*screen)(const swreg_points *p, ptrdiff_t from, ptrdiff_t to, const swreg_reach *cells,
                     int n, int kind, double delta);
    /* Fill in the facts up to `third_low`. */
    void (*survey)(const swreg_points *p, ptrdiff_t from, ptrdiff_t to, const swreg_reach *cells,
                   int n, const swreg_facts *f);
    /* Fill in `trust`, and add to the sums. */
    void (*chords)(const swreg_points *p, ptrdiff_t from, ptrdiff_t to, int kind, double delta,
                   const swreg_facts *f, swreg_sums *sums);
    /* Fill in slope, curvature and guide, touching the loss near the models centre + `steps`.
       Adds the terms' value at the centre to out[0], and the losses at the steps to out[1]. */
    void (*tangents)(const swreg_points *p, int n, const double *steps, double smoothing, int kind,
                     double delta, const swreg_facts *f, double *out);
    /* Rewrite the squared-loss terms of points with just two candidate modes as joint quadratics.
       Adds the change in the bound's value at the centre to out[0], and its size to out[1]. */
    void (*couple)(const swreg_points *p, int n, double typical, double least_trust,
                   const swreg_facts *f, double *out);
    /* Over the points whose key is `wanted`: subtract slope * x from `gradient`, add
       curvature * x x' to the lower triangle of `matrix`, and return the sum of |slope| |x|. */
    double (*moments)(const swreg_points *p, const double *key, double wanted, const double *slope,
                      const double *curvature, double *gradient, double *matrix);
    /* Add each open point's share of the gap, times |z|, to its first two modes' rows of `out`. */
    void (*blame)(const swreg_points *p, int n, int kind, double delta, const swreg_facts *f,
                  double *out);
} swreg_loops;

extern const swreg_loops swreg_loops_portable, swreg_loops_avx2;

#endif
