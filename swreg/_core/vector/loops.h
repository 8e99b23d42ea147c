/* The loops over points that the searches spend their time in. loops.c is compiled once for each
   instruction set, and dispatch.pyx picks one table when the package is imported. */
#ifndef SWREG_LOOPS_H
#define SWREG_LOOPS_H

#include <stddef.h>

/* Columns are padded with zeros to a multiple of this, so that no loop has a remainder. */
#define SWREG_BATCH 8
/* The most regressors that the spatial loops take. */
#define SWREG_WIDEST 32

/* Points that are enough for a guess. */
#define SWREG_SAMPLE 256
/* The most unknowns that `grid` takes. */
#define SWREG_GRID 12
/* `survey` gives a size above this where a residual has no limit. */
#define SWREG_UNBOUNDED 1e100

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
    double *gap;   /* about how much of the point's cost the bound misses; it steers the splits */
    double *value, *slope, *curvature; /* of the point's term in the bound, at the centre */
    double *guide; /* the curvature of a smoothed loss beyond that; it only steers Newton steps */
    double *pair, *rival_slope, *coupling; /* see `couple` */
} swreg_facts;

/* Which facts to add up; a null slope or curvature leaves that part out. */
typedef struct {
    const double *value, *slope, *curvature;
} swreg_terms;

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
    void (*survey)(const swreg_points *p, const swreg_reach *cells, int n, const swreg_facts *f);
    /* Fill in `trust` and `gap`, and add to the sums. */
    void (*chords)(const swreg_points *p, int kind, double delta, const swreg_facts *f,
                   swreg_sums *sums);
    /* Fill in value, slope, curvature and guide, touching the loss near the models centre + `steps`
       (null for none). Returns the trusted losses there, unless the loss is the squared one. */
    double (*tangents)(const swreg_points *p, int n, const double *steps, double smoothing,
                       int kind, double delta, const swreg_facts *f);
    /* Rewrite the terms of the points with just two candidate modes a < b as joint quadratics:
       `pair` is n + a n + b, slope is a's and rival_slope b's, `curvature` belongs to each and
       `coupling` to both. For other points `pair` is the mode. Adds the change in the bound's value
       at the centre to out[0], and the size of the new terms to out[1]. */
    void (*couple)(const swreg_points *p, int n, int kind, double delta, const swreg_facts *f,
                   double *out);
    /* Over the points whose key is `wanted`: subtract slope * x from `gradient`, add curvature * x x'
       to the lower triangle of `matrix`, the value to out[0], and |slope| |x| to out[1]. */
    void (*moments)(const swreg_points *p, const double *key, double wanted,
                    const swreg_terms *terms, double *gradient, double *matrix, double *out);
    /* Add the gap of each of the first SWREG_SAMPLE points, times |z|, to the rows of `out` for the
       modes that may be the cause. */
    void (*blame)(const swreg_points *p, int n, const swreg_facts *f, double *out);
    /* Evaluate a quadratic without a constant on the grid of `levels` values in [-1, 1] for each of
       its `size` unknowns. least[k * levels + g] is its least value with unknown k at level g. */
    void (*grid)(int size, int levels, const double *gradient, const double *matrix, double *least);
} swreg_loops;

extern const swreg_loops swreg_loops_portable, swreg_loops_avx2, swreg_loops_avx512;

#endif
