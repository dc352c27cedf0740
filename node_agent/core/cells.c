/* The search's passes from samples and powers to cells. */
#include "core.h"

static inline float smaller(float a, float b) { return a < b ? a : b; }

static inline float larger(float a, float b) { return b > a ? b : a; }

static float peakiness(float total, float squares, Size size) {
    return squares * (size / 2.0f) / larger(total * total, 1e-30f);
}

static void cap(const float *restrict power, Size size, float limit, float *restrict out) {
    EACH(n, size) out[n] = smaller(power[n], limit);
}

/* One window, scaled and without DC. */
static void take_window(const void *iq, Size format, Size window, Size size, float dc_i,
                        float dc_q, float scale, float *samples) {
    centre(iq, format, window, size, dc_i, dc_q, samples);
    if (scale != 1) EACH(n, 2 * size) samples[n] *= scale;
}

Size core_kurtosis(const void *iq, Size format, Size windows, Size size, double dc_i, double dc_q,
                   double scale, float *out) {
    /* The last vectors run on into zeros. */
    SCRATCH(float, samples, 2 * (size + 2 * LANES));
    EACH(window, windows) {
        take_window(iq, format, window, size, dc_i, dc_q, scale, samples);
        Vector totals[2] = {0}, squares[2] = {0};
        for (Size n = 0; n < size; n += 2 * LANES) {
            EACH(k, 2) {
                Vector power = squared_magnitude_of_each(samples + 2 * (n + k * LANES));
                totals[k] += power, squares[k] += power * power;
            }
        }
        out[window] = peakiness(sum_of_lanes(totals[0] + totals[1]),
                                sum_of_lanes(squares[0] + squares[1]), size);
    }
    return 0;
}

Size core_limited_power(const void *iq, Size format, Size windows, Size size, double dc_i,
                        double dc_q, double scale, double first_limit, double second_limit,
                        double peaky, void *plan, const float *taper, float *out) {
    Size batch = batch_of(size);
    SCRATCH(float, samples, 2 * size * batch);
    SCRATCH(float, spectrum, 2 * size * batch);
    SCRATCH(float, power, size);
    SCRATCH(float, capped, size);
    SCRATCH(float, tapers, size);
    EACH(n, size) tapers[n] = taper[n] / (float)scale;
    for (Size first = 0; first < windows; first += batch) {
        Size count = least(batch, windows - first);
        EACH(k, count) {
            float *restrict window = samples + 2 * size * k;
            take_window(iq, format, first + k, size, dc_i, dc_q, scale, window);
            squared_magnitudes(window, size, power);
            cap(power, size, sum_of(power, size) / size, capped);
            float usual = sum_of(capped, size) / size;
            cap(power, size, 4 * usual, capped);
            usual = smaller(sum_of(capped, size) / size, usual);
            cap(power, size, (float)first_limit * usual, capped);
            float left = peakiness(sum_of(capped, size), sum_of_squares(capped, size), size);
            float limit = left > (float)peaky ? second_limit : first_limit;
            limit = larger(usual * limit, 1e-30f);
            EACH(n, size) {
                float factor = sqrtf(limit / larger(power[n], limit)) * tapers[n];
                window[2 * n] *= factor;
                window[2 * n + 1] *= factor;
            }
        }
        transform(plan, samples, spectrum);
        squared_magnitudes(spectrum, count * size, out + first * size);
    }
    return 0;
}

/* The same places in the next window, which is `pitch` further on, are asked for meanwhile. */
static inline void multiply_bins(const float *restrict values, const float *restrict factors,
                                 Size count, Size pitch, float *restrict out) {
    Size n = 0;
    for (; n + LINE <= count; n += LINE) {
        fetch(values + n, pitch * sizeof *values), fetch(out + n, pitch * sizeof *out);
        EACH(k, LINE) out[n + k] = values[n + k] * factors[n + k];
    }
    for (; n < count; n++) out[n] = values[n] * factors[n];
}

Size core_whiten(Size windows, Size size, Size block, const float *restrict power,
                 const float *restrict factors, float *restrict cells, float *restrict means) {
    Size low = size / 2, blocks = size / block;
    float share = 1.0f / block;
    EACH(window, windows) {
        multiply_bins(power + size - low, factors, low, size, cells);
        multiply_bins(power, factors + low, size - low, size, cells + low);
        Size b = 0;
        /* LANES blocks at a time are halved together, until each is one lane. */
        for (; block % LANES == 0 && b + LANES <= blocks; b += LANES) {
            Vector sums[LANES] = {0};
            for (Size n = 0; n < block; n += LANES)
                EACH(k, LANES) sums[k] += load(cells + (b + k) * block + n);
            store(means + b, sum_of_each(sums) * share);
        }
        for (; b < blocks; b++) means[b] = sum_of(cells + b * block, block) * share;
        means += blocks;
        power += size, cells += size;
    }
    return 0;
}

/* This many windows are sorted side by side, so that each comparison fills some vectors. */
#define ABREAST 64
typedef float Rank[ABREAST];

static inline void order_ranks(float *restrict low, float *restrict high) {
    EACH(k, ABREAST) {
        float a = low[k], b = high[k];
        low[k] = smaller(b, a), high[k] = larger(b, a);
    }
}

/* Batcher's merge exchange, whose comparisons do not depend on the values. */
static void sort_ranks(Rank *ranks, Size count) {
    Size top = 1;
    while (2 * top < count) top *= 2;
    for (Size p = top; p; p /= 2)
        for (Size q = top, apart = p, side = 0; apart; apart = q - p, q /= 2, side = p) {
            EACH(n, count - apart) if ((n & p) == side) order_ranks(ranks[n], ranks[n + apart]);
        }
}

Size core_rank_blocks(Size windows, Size count, double spread, const float *blocks, float *out) {
    SCRATCH(Rank, ranks, count);
    for (Size first = 0; first < windows; first += ABREAST) {
        Size some = least(ABREAST, windows - first);
        EACH(k, some) EACH(n, count) ranks[n][k] = blocks[(first + k) * count + n];
        sort_ranks(ranks, count);
        Rank totals = {0}, quiet_totals = {0}, quiet_counts = {0};
        EACH(n, count) EACH(k, ABREAST) {
            float quiet = ranks[n][k] <= ranks[count / 4][k] * (float)spread;
            totals[k] += ranks[n][k];
            quiet_totals[k] += ranks[n][k] * quiet, quiet_counts[k] += quiet;
        }
        EACH(k, some) {
            float *to = out + first + k;
            to[0] = ranks[count / 2][k], to[windows] = ranks[count - 1][k];
            to[2 * windows] = totals[k] / count;
            to[3 * windows] = quiet_totals[k] / larger(quiet_counts[k], 1);
        }
    }
    return 0;
}

Size core_scale_windows(Size windows, Size size, float *restrict cells,
                        const float *restrict factors, float *restrict sums) {
    EACH(window, windows) {
        EACH(n, size) sums[n] += cells[n] *= factors[window];
        cells += size;
    }
    return 0;
}

Size core_damp_bins(Size windows, Size size, Size count, float *cells, const Size *bins,
                    const float *factors) {
    for (Size window = 0; window < windows; window++, cells += size) {
        EACH(k, count) {
            fetch(cells + bins[k], 8 * size * sizeof *cells);
            cells[bins[k]] = 1 + (cells[bins[k]] - 1) * factors[k];
        }
    }
    return 0;
}

Size core_constant(const void *iq, Size format, Size windows, Size size, uint8_t *constant) {
    EACH(window, windows) {
        Size n = 2;
        WITH_VALUES(iq, format, 2 * size * window,
                    while (n < 2 * size && values[n] == values[n - 2]) n++)
        constant[window] = n == 2 * size;
    }
    return 0;
}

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
