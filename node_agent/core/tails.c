/* The steps by which the search learns how high noise takes its tiles. */
#include "core.h"

/* log(1 + x) for x ≥ 0, since libm's is not vectorised. With 1 + x = 2^e·m, it is
 * e·log 2 + 2·artanh((m − 1)/(m + 1)), and five terms of that series fill single precision. */
static inline float log_one_plus(float x) {
    float m = 1 + x;
    int32_t bits;
    memcpy(&bits, &m, sizeof m);
    int32_t exponent = ((bits & INT32_MAX) - 0x3f3504f3) >> 23; /* Those are the bits of √½. */
    bits -= exponent * (1 << 23);
    memcpy(&m, &bits, sizeof m);
    float excess = exponent ? m - 1 : x, s = excess / (excess + 2), t = s * s;
    float series = 1 + t * (1 / 3.0f + t * (1 / 5.0f + t * (1 / 7.0f + t * (1 / 9.0f))));
    return exponent * (float)M_LN2 + 2 * s * series;
}

typedef struct {
    double area, cells, reference;
} Shape;

Size core_fourth_powers(Size shape_count, Size longest, double most, const Size *counts,
                        const Shape *shapes, const float *probes, double *sums) {
    SCRATCH(float, squares, longest);
    EACH(shape, shape_count) {
        float area = shapes[shape].area, cells = shapes[shape].cells, ceiling = most * most;
        float both = cells + shapes[shape].reference, share = cells / both;
        EACH(n, counts[shape]) {
            float excess = larger(0, probes[n] / area - 1);
            float halved = both * log_one_plus(share * excess) - cells * log_one_plus(excess);
            squares[n] = smaller(larger(0, 2 * halved), ceiling);
        }
        sums[shape] = sum_of_squares(squares, counts[shape]);
        probes += counts[shape];
    }
    return 0;
}

Size core_log_ratios(Size count, Size steps, const double *wanted, const double *cells,
                     const double *reference, double *logs) {
    EACH(n, count) logs[n] = wanted[n] * sqrt(1 / cells[n] + 1 / reference[n]);
    EACH(step, steps) EACH(n, count) {
        double both = cells[n] + reference[n], excess = exp(logs[n]) - 1;
        double halved = both * log1p(cells[n] * excess / both) - cells[n] * logs[n];
        logs[n] *= wanted[n] / sqrt(2 * fmax(halved, 0));
    }
    return 0;
}
