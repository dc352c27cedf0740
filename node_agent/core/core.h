/* What the core's files share. build.py compiles them as one unit, once for each variant.
 *
 * A function named core_* is called from the Python module that has its file's name, which checks
 * every size. Its arguments are addresses, `Size`s and doubles. It keeps no state, so any thread
 * may call it.
 *
 * Most loops are plain C, written so that the compiler can use the vector unit. A sum needs a
 * `Vector`, because a compiler may not change the order of additions by itself.
 */
#pragma once

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef ptrdiff_t Size;

#define NO_MEMORY (-1)
#define EACH(i, count) for (Size i = 0; i < (count); i++)

#ifdef __AVX2__
#define LANES 8
#else
#define LANES 4
#endif
typedef float Vector __attribute__((vector_size(LANES * sizeof(float))));

static inline Size least(Size a, Size b) { return a < b ? a : b; }

static inline Size whole_vectors(Size count) { return (count + LANES - 1) / LANES * LANES; }

static inline Vector load(const float *from) {
    Vector vector;
    memcpy(&vector, from, sizeof vector);
    return vector;
}

static inline float sum_of_lanes(Vector v) {
#if LANES == 8
    typedef float Half __attribute__((vector_size(16)));
    Half h = (Half){v[0], v[1], v[2], v[3]} + (Half){v[4], v[5], v[6], v[7]};
#else
    Vector h = v;
#endif
    return (h[0] + h[2]) + (h[1] + h[3]);
}

static inline float sum_of(const float *values, Size count) {
    Vector parts[4] = {0};
    Size i = 0;
    for (; i + 4 * LANES <= count; i += 4 * LANES)
        EACH(k, 4) parts[k] += load(values + i + k * LANES);
    for (; i + LANES <= count; i += LANES) parts[0] += load(values + i);
    float sum = sum_of_lanes((parts[0] + parts[1]) + (parts[2] + parts[3]));
    for (; i < count; i++) sum += values[i];
    return sum;
}

static inline float sum_of_squares(const float *values, Size count) {
    Vector parts[4] = {0};
    Size i = 0;
    for (; i + 4 * LANES <= count; i += 4 * LANES)
        EACH(k, 4) parts[k] += load(values + i + k * LANES) * load(values + i + k * LANES);
    float sum = sum_of_lanes((parts[0] + parts[1]) + (parts[2] + parts[3]));
    for (; i < count; i++) sum += values[i] * values[i];
    return sum;
}

/* Working memory: zeroed, aligned as FFTW's plans expect, and freed at the end of its block. */
static inline void release(void *pointer) { free(*(void **)pointer); }

static inline void *zeros(Size count, size_t bytes) {
    void *memory;
    if (__builtin_mul_overflow((size_t)(count ? count : 1), bytes, &bytes)) return NULL;
    return posix_memalign(&memory, 64, bytes) ? NULL : memset(memory, 0, bytes);
}

#define SCRATCH(type, name, count)                                           \
    type *name __attribute__((cleanup(release))) = zeros(count, sizeof(type)); \
    if (!name) return NO_MEMORY

/* Samples come as the radio gave them, I then Q. This runs a statement with `values` typed. */
enum format { U8, S8, S16, F32 };

#define CASE_OF_FORMAT(format, type, iq, first, ...)     \
    case format: {                                       \
        const type *values = (const type *)(iq) + (first); \
        __VA_ARGS__;                                     \
    } break

#define WITH_VALUES(iq, format, first, ...)                  \
    switch (format) {                                        \
        CASE_OF_FORMAT(U8, uint8_t, iq, first, __VA_ARGS__);  \
        CASE_OF_FORMAT(S8, int8_t, iq, first, __VA_ARGS__);   \
        CASE_OF_FORMAT(S16, int16_t, iq, first, __VA_ARGS__); \
        CASE_OF_FORMAT(F32, float, iq, first, __VA_ARGS__);   \
    }

/* One window less its DC. */
static inline void centre(const void *iq, Size format, Size window, Size size, float dc_i,
                          float dc_q, float *restrict out) {
    WITH_VALUES(iq, format, 2 * size * window, EACH(n, size) {
        out[2 * n] = values[2 * n] - dc_i;
        out[2 * n + 1] = values[2 * n + 1] - dc_q;
    })
}

static inline void squared_magnitudes(const float *restrict pairs, Size count,
                                      float *restrict out) {
    EACH(n, count) out[n] = pairs[2 * n] * pairs[2 * n] + pairs[2 * n + 1] * pairs[2 * n + 1];
}

/* A plan transforms this many windows at a time, so that short ones share the cost of a call. */
static inline Size batch_of(Size size) { return size < 512 ? 512 / size : 1; }

static void transform(void *plan, float *samples, float *spectrum);
