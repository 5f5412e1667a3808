/* The one dense product of the factorisation, fused with its scatter into the target panel.
 *
 * Most of these products are too small or too thin for a BLAS, which would also copy both factors,
 * need a buffer for the result, and bring threads of its own.
 */
#include <stdint.h>
#include <string.h>

#define MOST_DEPTH 128
#define TILE_ROWS 24 /* the most that any tile below has; each divides these */
#define TILE_COLUMNS 8

/* target[at(i), at(j)] -= (L right')[i, j] for j <= i, and perhaps a few entries above. */
typedef struct {
    const double *L, *right; /* L by columns; `right` in strips of TILE_COLUMNS, each by depth */
    double *target;
    const int *at; /* NULL for the identity */
    int64_t stride, target_stride;
    int columns, depth;
} Product;

#if defined(__GNUC__)
#define VECTOR(name, width) typedef double name __attribute__((vector_size(8 * width), aligned(8)))
#define UNROLLED _Pragma("GCC unroll 8")
#else
#define VECTOR(name, width) typedef double name
#define UNROLLED
#endif

/* A tile is 3 vectors tall and `wide` columns wide, which fills the instruction set's registers. */
#define DEFINE_PRODUCT(name, attributes, width, wide) \
    attributes static void name(const Product *p, int first, int end) { \
        VECTOR(vector, width); \
        enum { TALL = 3 * width }; \
        double left[MOST_DEPTH * TALL], tile[wide][TALL]; \
        for (int top = first; top < end; top += TALL) { \
            int rows = end - top < TALL ? end - top : TALL; \
            for (int k = 0; k < p->depth; k++) { \
                const double *column = p->L + top + k * p->stride; \
                if (rows == TALL) memcpy(left + k * TALL, column, sizeof(double) * TALL); \
                else for (int i = 0; i < TALL; i++) left[k * TALL + i] = i < rows ? column[i] : 0; \
            } \
            const int *at = p->at; \
            int whole = rows == TALL && (!at || at[top + TALL - 1] - at[top] == TALL - 1); \
            for (int j = 0; j < p->columns && j < top + rows; j += wide) { \
                const double *right = p->right + (j & -TILE_COLUMNS) * p->depth; \
                right += j % TILE_COLUMNS; \
                vector sum[wide][3]; \
                UNROLLED for (int c = 0; c < wide; c++) \
                    sum[c][0] = sum[c][1] = sum[c][2] = (vector){0}; \
                for (int k = 0; k < p->depth; k++) { \
                    const vector *a = (const vector *)(left + k * TALL); \
                    UNROLLED for (int c = 0; c < wide; c++) \
                        UNROLLED for (int v = 0; v < 3; v++) \
                            sum[c][v] += a[v] * right[k * TILE_COLUMNS + c]; \
                } \
                UNROLLED for (int c = 0; c < wide; c++) \
                    UNROLLED for (int v = 0; v < 3; v++) ((vector *)tile[c])[v] = sum[c][v]; \
                for (int c = 0; c < wide && j + c < p->columns; c++) { \
                    double *into = p->target + (at ? at[j + c] : j + c) * p->target_stride; \
                    if (whole) UNROLLED for (int v = 0; v < 3; v++) \
                        ((vector *)(into + (at ? at[top] : top)))[v] -= ((vector *)tile[c])[v]; \
                    else if (at) for (int i = 0; i < rows; i++) into[at[top + i]] -= tile[c][i]; \
                    else for (int i = 0; i < rows; i++) into[top + i] -= tile[c][i]; \
                } \
            } \
        } \
    }

#if defined(__GNUC__)
DEFINE_PRODUCT(subtract_plainly, , 2, 4)
#else
DEFINE_PRODUCT(subtract_plainly, , 1, 4)
#endif

#if defined(__GNUC__) && defined(__x86_64__)
DEFINE_PRODUCT(subtract_by_avx2, __attribute__((target("avx2,fma"))), 4, 4)
DEFINE_PRODUCT(subtract_by_avx512, __attribute__((target("avx512f"))), 8, 8)
#endif

/* The product's rows from `first` to `end`. */
static void subtract_rows(const Product *p, int first, int end) {
#if defined(__GNUC__) && defined(__x86_64__)
#ifndef NONSYM_NO_AVX512
    if (__builtin_cpu_supports("avx512f")) { subtract_by_avx512(p, first, end); return; }
#endif
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        subtract_by_avx2(p, first, end);
        return;
    }
#endif
    subtract_plainly(p, first, end);
}
