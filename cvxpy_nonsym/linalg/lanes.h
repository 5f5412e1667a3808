/* Short vectors of doubles, for kernels that treat several cones or entries at once.
 *
 * `lanes` takes +, -, * and / like a double, so a kernel reads as the scalar formula. A function
 * declared VECTORISED is compiled once for each instruction set, and the loader picks the best.
 * That needs GCC and glibc; on other x86-64 systems _build.py compiles the whole module twice.
 * Without GNU vector extensions a `lanes` is one double.
 *
 * A vector wider than the registers lives in memory, which makes a loop up to three times slower.
 * So there are four lanes, as in AVX2. A module that defines WIDE_LANES has the eight of AVX-512.
 */
#ifndef NONSYM_LANES_H
#define NONSYM_LANES_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wpsabi" /* every function that takes lanes is inlined */
#ifdef WIDE_LANES
#define LANES 8
#else
#define LANES 4
#endif
#define LANES_INLINE static inline __attribute__((always_inline))
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef uint64_t lane_bits __attribute__((vector_size(8 * LANES), aligned(8)));
#define LANE(v, k) (v)[k]
#define fetch(p) __builtin_prefetch(p)
#else
#define LANES 1
#define LANES_INLINE static __forceinline
typedef double lanes;
typedef uint64_t lane_bits;
#define LANE(v, k) (v)
#define fetch(p) ((void)0)
#endif

/* A clone must inline every function that takes lanes, or two calling conventions would meet. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__) \
    && !defined(__NO_INLINE__)
#if __GNUC__ >= 12
#define AVX2 "arch=x86-64-v3" /* with fused multiply-add */
#define AVX512 "arch=x86-64-v4"
#else
#define AVX2 "avx2"
#define AVX512 "avx512f"
#endif
#ifdef WIDE_LANES
#define VECTORISED __attribute__((target_clones(AVX512, "default"), flatten)) void
#else
#define VECTORISED __attribute__((target_clones(AVX2, "default"), flatten)) void
#endif
#elif defined(__GNUC__)
#define VECTORISED __attribute__((flatten)) void
#else
#define VECTORISED void
#endif

#if defined(__GNUC__) && defined(__x86_64__)
#define HAS_AVX2 (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#ifndef NONSYM_NO_AVX512 /* to time the AVX2 kernels on any processor */
#define HAS_WIDE_LANES (__builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq"))
#endif
#endif
#ifndef HAS_WIDE_LANES
#define HAS_WIDE_LANES 0
#endif

#define EACH_LANE(k) for (int k = 0; k < LANES; k++)

LANES_INLINE lane_bits to_bits(lanes v) { lane_bits b; memcpy(&b, &v, sizeof b); return b; }
LANES_INLINE lanes from_bits(lane_bits b) { lanes v; memcpy(&v, &b, sizeof v); return v; }

LANES_INLINE lanes splat(double x) { lanes zero = {0}; return x - zero; }
LANES_INLINE lanes load(const double *p) { lanes v; memcpy(&v, p, sizeof v); return v; }
LANES_INLINE void store(double *p, lanes v) { memcpy(p, &v, sizeof v); }

/* Every `stride`th double, of which `count` remain; spare lanes repeat the last. */
LANES_INLINE lanes gather(const double *p, int stride, int64_t count) {
    double v[LANES];
    if (count >= LANES) EACH_LANE(k) v[k] = p[k * stride];
    else EACH_LANE(k) v[k] = p[(k < count ? k : count - 1) * stride];
    return load(v);
}

LANES_INLINE void scatter(double *p, int stride, int64_t count, lanes v) {
    if (count >= LANES) EACH_LANE(k) p[k * stride] = LANE(v, k);
    else for (int k = 0; k < count; k++) p[k * stride] = LANE(v, k);
}

/* Selection goes by the sign bit: compilers turn vector comparisons in a clone into scalar code. */
LANES_INLINE lanes where_negative(lanes test, lanes then, lanes otherwise) {
    lane_bits mask = -(to_bits(test) >> 63);
    return from_bits((to_bits(then) & mask) | (to_bits(otherwise) & ~mask));
}

LANES_INLINE int any_negative(lanes v) {
    lane_bits bits = to_bits(v);
    uint64_t all = 0;
    EACH_LANE(k) all |= LANE(bits, k);
    return (int)(all >> 63);
}

LANES_INLINE lanes vmin(lanes a, lanes b) { return where_negative(a - b, a, b); }
LANES_INLINE lanes vmax(lanes a, lanes b) { return where_negative(a - b, b, a); }
LANES_INLINE lanes vabs(lanes v) { return from_bits(to_bits(v) << 1 >> 1); }

LANES_INLINE lanes vsqrt(lanes v) {
    double root[LANES];
    store(root, v);
#ifndef __clang__
#pragma GCC unroll 1 /* unrolled first, the loop would not become one instruction */
#endif
    EACH_LANE(k) root[k] = sqrt(root[k]);
    return load(root);
}

LANES_INLINE double total(lanes v) {
#if LANES == 8
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
#elif LANES == 4
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v;
#endif
}

/* NaN in any lane gives NaN. */
LANES_INLINE double least(lanes v) {
    double low = LANE(v, 0);
    EACH_LANE(k) if (LANE(v, k) < low || LANE(v, k) != LANE(v, k)) low = LANE(v, k);
    return low;
}

#define LN2_HIGH 0x1.62e42fee00000p-1 /* exact when multiplied by an exponent */
#define LN2_LOW 0x1.a39ef35793c76p-33
#define ROUNDER 0x1.8p52 /* adding it leaves the nearest integer in the low bits */

/* log x for normal x > 0: x = 2^k m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)). */
LANES_INLINE lanes vlog(lanes x) {
    lane_bits biased = (to_bits(x) + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
    lanes k = from_bits(biased | 0x4330000000000000ULL) - (0x1p52 + 1023);
    lanes m = from_bits(to_bits(x) - ((biased - 1023) << 52));
    lanes r = (m - 1) / (m + 1), r2 = r * r, r4 = r2 * r2, r8 = r4 * r4;
    lanes series = (2. / 3 + 2. / 5 * r2) + r4 * (2. / 7 + 2. / 9 * r2)
        + r8 * ((2. / 11 + 2. / 13 * r2) + r4 * (2. / 15 + 2. / 17 * r2)
        + r8 * (2. / 19 + 2. / 21 * r2));
    return k * LN2_HIGH + (2 * r + (r * r2 * series + k * LN2_LOW));
}

LANES_INLINE lanes vlog1p(lanes x) {
    lanes sum = 1 + x;
    return vlog(sum) + (x - (sum - 1)) / sum;
}

/* exp x = power (1 + the value returned), with x clamped so that both stay normal. */
LANES_INLINE lanes exp_parts(lanes x, lanes *power) {
    x = vmax(vmin(x, splat(700)), splat(-700));
    lanes shifted = x * 0x1.71547652b82fep0 + ROUNDER, k = shifted - ROUNDER;
    lanes r = (x - k * LN2_HIGH) - k * LN2_LOW, r2 = r * r, r4 = r2 * r2;
    *power = from_bits((to_bits(shifted) + 1023) << 52);
    return r + r2 * ((1. / 2 + 1. / 6 * r) + r2 * (1. / 24 + 1. / 120 * r)
        + r4 * ((1. / 720 + 1. / 5040 * r) + r2 * (1. / 40320 + 1. / 362880 * r)
        + r4 * ((1. / 3628800 + 1. / 39916800 * r) + r2 * (1. / 479001600 + 1. / 6227020800 * r))));
}

LANES_INLINE lanes vexp(lanes x) {
    lanes power, rest = exp_parts(x, &power);
    return power + power * rest;
}

/* The next two sum in a fixed order, so that the bits never depend on alignment. */
LANES_INLINE double dot_run(const double *a, const double *b, int64_t count) {
    int64_t i = 0;
    double sum = 0;
    if (count >= LANES) {
        lanes even = splat(0), odd = splat(0);
        for (; i + 2 * LANES <= count; i += 2 * LANES) {
            even += load(a + i) * load(b + i);
            odd += load(a + i + LANES) * load(b + i + LANES);
        }
        if (i + LANES <= count) { even += load(a + i) * load(b + i); i += LANES; }
        sum = total(even + odd);
    }
    for (int k = 0; k < LANES - 1 && i < count; k++, i++) sum += a[i] * b[i];
    return sum;
}

LANES_INLINE void add_run(double *to, double weight, const double *from, int64_t count) {
    int64_t i = 0;
    for (; i + LANES <= count; i += LANES) store(to + i, load(to + i) + weight * load(from + i));
    for (int k = 0; k < LANES - 1 && i < count; k++, i++) to[i] += weight * from[i];
}

#endif
