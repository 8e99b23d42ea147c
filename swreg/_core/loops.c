#include "loops.h"

#include "lanes.h"

#define PER_BATCH (SWREG_BATCH / LANES)
#define EACH(v) for (int v = 0; v < PER_BATCH; v++)

static void rises(const double *factor, int d, const double *z, ptrdiff_t stride, double *work,
                  double *out) {
    vec spread[PER_BATCH], lead[PER_BATCH];
    EACH(v) spread[v] = all(1);
    for (int k = 0;; k++) {
        EACH(v) lead[v] = load(z + k * stride + v * LANES);
        for (int c = 0; c < k; c++) {
            vec entry = all(factor[c * (d + 1) + k]);
            EACH(v) lead[v] = mulsub(entry, load(work + c * SWREG_BATCH + v * LANES), lead[v]);
        }
        if (k == d) break;
        vec inverse = all(1 / factor[k * (d + 2)]);
        EACH(v) {
            store(work + k * SWREG_BATCH + v * LANES, lead[v]);
            spread[v] = muladd(mul(lead[v], lead[v]), inverse, spread[v]);
        }
    }
    EACH(v) store(out + v * LANES, over(mul(lead[v], lead[v]), spread[v]));
}

#ifdef SWREG_AVX2
const swreg_loops swreg_loops_avx2 =
#else
const swreg_loops swreg_loops_portable =
#endif
    {rises};
