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
#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

typedef ptrdiff_t Size;

#define NO_MEMORY (-1)
#define EACH(i, count) for (Size i = 0; i < (count); i++)

#ifdef __AVX2__
#define LANES 8
#else
#define LANES 4
#endif
typedef float Vector __attribute__((vector_size(LANES * sizeof(float))));
#define DOUBLE_LANES (LANES / 2)
typedef double Doubles __attribute__((vector_size(sizeof(Vector))));

static inline Size least(Size a, Size b) { return a < b ? a : b; }

static inline float smaller(float a, float b) { return a < b ? a : b; }

static inline float larger(float a, float b) { return b > a ? b : a; }

static inline Size whole_vectors(Size count) { return (count + LANES - 1) / LANES * LANES; }

static inline Vector load(const float *from) {
    Vector vector;
    memcpy(&vector, from, sizeof vector);
    return vector;
}

static inline void store(float *to, Vector vector) { memcpy(to, &vector, sizeof vector); }

/* The higher of each pair of lanes, where a NaN in `values` does not count. */
static inline Vector higher(Vector values, Vector peaks) {
#if defined(__AVX2__)
    return _mm256_max_ps(values, peaks);
#elif defined(__SSE2__)
    return _mm_max_ps(values, peaks);
#elif defined(__aarch64__)
    return vmaxnmq_f32(values, peaks);
#else
    EACH(k, LANES) peaks[k] = values[k] > peaks[k] ? values[k] : peaks[k];
    return peaks;
#endif
}

static inline int any_over(Vector values, float limit) {
#ifdef __AVX2__
    return _mm256_movemask_ps((Vector)(values > limit)) != 0;
#else
    return (values[0] > limit) | (values[1] > limit) | (values[2] > limit) | (values[3] > limit);
#endif
}

/* The sums of neighbouring lanes, first those of `a` and then those of `b`. */
static inline Vector pair_sums(Vector a, Vector b) {
#ifdef __AVX2__
    Vector sums = _mm256_shuffle_ps(a, b, 0x88) + _mm256_shuffle_ps(a, b, 0xdd);
    return (Vector)_mm256_permute4x64_pd((__m256d)sums, 0xd8);
#else
    return (Vector){a[0], a[2], b[0], b[2]} + (Vector){a[1], a[3], b[1], b[3]};
#endif
}

/* The same within each group of four lanes, which is cheaper. */
static inline Vector near_sums(Vector a, Vector b) {
#ifdef __AVX2__
    return _mm256_shuffle_ps(a, b, 0x88) + _mm256_shuffle_ps(a, b, 0xdd);
#else
    return pair_sums(a, b);
#endif
}

/* Lane k of the result is the sum of the lanes of v[k]. */
static inline Vector sum_of_each(const Vector v[LANES]) {
    Vector low = near_sums(near_sums(v[0], v[1]), near_sums(v[2], v[3]));
#ifdef __AVX2__
    Vector high = near_sums(near_sums(v[4], v[5]), near_sums(v[6], v[7]));
    return _mm256_permute2f128_ps(low, high, 0x21) + _mm256_blend_ps(low, high, 0xf0);
#else
    return low;
#endif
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

static inline double total_of(const double *values, Size count) {
    double parts[8] = {0}, total = 0;
    Size n = 0;
    for (; n + 8 <= count; n += 8) EACH(k, 8) parts[k] += values[n + k];
    for (; n < count; n++) total += values[n];
    EACH(k, 8) total += parts[k];
    return total;
}

/* x^(-1/3), since libm's cube root is not vectorised. The exponent over -3 is within 4% of it. */
static inline double guess_inverse_root(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof x);
    bits = 0x553ef0ff00000000u - (uint64_t)(uint32_t)(bits << 1 >> 33) * 0x55555555u;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* Each step takes the error to its fourth power, so two fill double precision. */
static inline double refine_inverse_root(double x, double r) {
    double error = 1 - (fabs(x) * r) * (r * r);
    return r + (r * error) * (1.0 / 3 + error * (2.0 / 9 + error * (14.0 / 81)));
}

static inline double cube_root(double x) {
    double r = refine_inverse_root(x, refine_inverse_root(x, guess_inverse_root(x)));
    return x * r * r;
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

/* The floats in a cache line. */
#define LINE 16

/* Ask early for the next window's memory. Asking for what lies past an array does no harm. */
static inline void fetch(const void *here, Size bytes_ahead) {
    __builtin_prefetch((const void *)((uintptr_t)here + bytes_ahead), 0, 2);
}

/* One window less its DC. */
static inline void centre(const void *iq, Size format, Size window, Size size, float dc_i,
                          float dc_q, float *restrict out) {
    Size done = 0;
#ifdef __AVX2__
    /* A dongle's bytes widen in one instruction, where the compiler would take three. */
    const uint8_t *bytes = (const uint8_t *)iq + 2 * size * window;
    Vector dc = {dc_i, dc_q, dc_i, dc_q, dc_i, dc_q, dc_i, dc_q};
    for (; format == U8 && done + 16 <= size; done += 16) {
        fetch(bytes + 2 * done, 2 * size);
        EACH(k, 4) {
            Size n = 2 * done + k * LANES;
            __m256i wide = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const void *)(bytes + n)));
            store(out + n, _mm256_cvtepi32_ps(wide) - dc);
        }
    }
#endif
    WITH_VALUES(iq, format, 2 * size * window, for (Size n = done; n < size; n++) {
        out[2 * n] = values[2 * n] - dc_i;
        out[2 * n + 1] = values[2 * n + 1] - dc_q;
    })
}

static inline float squared_magnitude(const float *pair) {
    return pair[0] * pair[0] + pair[1] * pair[1];
}

/* The same for the next LANES pairs. */
static inline Vector squared_magnitude_of_each(const float *pairs) {
    Vector a = load(pairs), b = load(pairs + LANES);
    return pair_sums(a * a, b * b);
}

static inline void squared_magnitudes(const float *pairs, Size count, float *out) {
    Size n = 0;
    for (; n + LANES <= count; n += LANES) store(out + n, squared_magnitude_of_each(pairs + 2 * n));
    for (; n < count; n++) out[n] = squared_magnitude(pairs + 2 * n);
}

/* A plan transforms this many windows at a time, so that short ones share the cost of a call. */
static inline Size batch_of(Size size) { return size < 512 ? 512 / size : 1; }

static void transform(void *plan, float *samples, float *spectrum);
