/* Which build of loops.c this processor and its operating system can run. */
#ifndef SWREG_CPU_H
#define SWREG_CPU_H

#include "loops.h"

#if !defined(SWREG_HAVE_AVX2)
static const swreg_loops *swreg_best_loops(void) { return &swreg_loops_portable; }
#else

#if defined(_MSC_VER)
#include <intrin.h>
static void swreg_cpuid(unsigned leaf, unsigned r[4]) { __cpuidex((int *)r, (int)leaf, 0); }
static unsigned swreg_saved_state(void) { return (unsigned)_xgetbv(0); }
#else
#include <cpuid.h>
static void swreg_cpuid(unsigned leaf, unsigned r[4]) {
    __cpuid_count(leaf, 0, r[0], r[1], r[2], r[3]);
}
static unsigned swreg_saved_state(void) {
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

static const swreg_loops *swreg_best_loops(void) {
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28, xmm_ymm = 6, avx2 = 1u << 5;
    unsigned r[4];
    swreg_cpuid(0, r);
    if (r[0] < 7) return &swreg_loops_portable;
    swreg_cpuid(1, r);
    if ((r[2] & fma_osxsave_avx) != fma_osxsave_avx) return &swreg_loops_portable;
    if ((swreg_saved_state() & xmm_ymm) != xmm_ymm) return &swreg_loops_portable;
    swreg_cpuid(7, r);
    return r[1] & avx2 ? &swreg_loops_avx2 : &swreg_loops_portable;
}

#endif
#endif
