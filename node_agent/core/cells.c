/* The search's passes from samples and powers to cells. */
#include "core.h"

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

/* The powers of a dongle's next LANES samples, straight from its bytes. */
static inline Vector powers_of_bytes(const uint8_t *bytes, float dc_i, float dc_q) {
    typedef int32_t Whole __attribute__((vector_size(sizeof(Vector))));
#ifdef __AVX2__
    Whole pairs = (Whole)_mm256_cvtepu16_epi32(_mm_loadu_si128((const void *)bytes));
#else
    Whole pairs;
    EACH(k, LANES) pairs[k] = bytes[2 * k] | bytes[2 * k + 1] << 8;
#endif
    Vector i = __builtin_convertvector(pairs & 255, Vector) - dc_i;
    Vector q = __builtin_convertvector(pairs >> 8, Vector) - dc_q;
    return i * i + q * q;
}

Size core_kurtosis(const void *iq, Size format, Size windows, Size size, double dc_i, double dc_q,
                   double scale, float *out) {
    /* The last vectors run on into zeros. */
    SCRATCH(float, samples, 2 * (size + 4 * LANES));
    int direct = format == U8 && scale == 1 && size % (4 * LANES) == 0;
    EACH(window, windows) {
        const uint8_t *bytes = (const uint8_t *)iq + 2 * size * window;
        if (!direct) take_window(iq, format, window, size, dc_i, dc_q, scale, samples);
        Vector totals[4] = {0}, squares[4] = {0};
        for (Size n = 0; n < 2 * size; n += 8 * LANES) {
            if (direct) fetch(bytes + n, 2 * size);
            EACH(k, 4) {
                Size at = n + 2 * k * LANES;
                Vector power = direct ? powers_of_bytes(bytes + at, dc_i, dc_q)
                                      : squared_magnitude_of_each(samples + at);
                totals[k] += power, squares[k] += power * power;
            }
        }
        out[window] = peakiness(sum_of_lanes(totals[0] + totals[1] + totals[2] + totals[3]),
                                sum_of_lanes(squares[0] + squares[1] + squares[2] + squares[3]),
                                size);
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

static void multiply_windows(Size windows, Size size, Size block, const float *restrict power,
                             const float *restrict factors, float *restrict cells,
                             float *restrict means) {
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
}

/* This many windows are sorted side by side, so that each comparison fills some vectors. */
#define ABREAST 32
/* Powers have the order of their bits, which puts a NaN last, as NumPy does. */
typedef union {
    float values[ABREAST];
    uint32_t bits[ABREAST];
} Rank;

static inline void order_ranks(Rank *restrict low, Rank *restrict high) {
    EACH(k, ABREAST) {
        uint32_t a = low->bits[k], b = high->bits[k];
        low->bits[k] = a < b ? a : b, high->bits[k] = a > b ? a : b;
    }
}

/* Batcher's merge exchange, whose comparisons do not depend on the values. */
static void sort_ranks(Rank *ranks, Size count) {
    Size top = 1;
    while (2 * top < count) top *= 2;
    for (Size p = top; p; p /= 2)
        for (Size q = top, apart = p, side = 0; apart; apart = q - p, q /= 2, side = p) {
            EACH(n, count - apart) if ((n & p) == side) order_ranks(ranks + n, ranks + n + apart);
        }
}

/* Of up to ABREAST windows. Each of the four results is `pitch` after the last. */
static void rank_blocks(Size windows, Size count, Size rank, float spread, const float *blocks,
                        const uint8_t *free, Rank *ranks, Size pitch, float *out) {
    Rank *unsorted = ranks + count;
    EACH(k, windows) EACH(n, count) ranks[n].values[k] = blocks[k * count + n];
    memcpy(unsorted, ranks, count * sizeof *ranks);
    sort_ranks(ranks, count);
    float totals[ABREAST] = {0}, quiet_totals[ABREAST] = {0}, quiet_counts[ABREAST] = {0};
    const float *low = ranks[rank].values;
    EACH(n, count) {
        float counted = free[n];
        EACH(k, ABREAST) {
            float quiet = unsorted[n].values[k] <= low[k] * spread ? counted : 0;
            totals[k] += ranks[n].values[k];
            quiet_totals[k] += unsorted[n].values[k] * quiet, quiet_counts[k] += quiet;
        }
    }
    EACH(k, windows) {
        out[k] = ranks[count / 2].values[k], out[pitch + k] = ranks[count - 1].values[k];
        out[2 * pitch + k] = totals[k] / count;
        out[3 * pitch + k] = quiet_counts[k] ? quiet_totals[k] / quiet_counts[k] : low[k];
    }
}

/* A few windows at a time, so that they are still in the cache when their gains are known. */
Size core_whiten(Size windows, Size size, Size block, Size rank, double spread, double least_gain,
                 const float *power, const float *factors, const uint8_t *free,
                 float *restrict cells, float *levels, float *restrict sums) {
    Size count = size / block;
    SCRATCH(Rank, ranks, 2 * count);
    SCRATCH(float, means, ABREAST * count);
    for (Size first = 0; first < windows; first += ABREAST) {
        Size some = least(ABREAST, windows - first);
        multiply_windows(some, size, block, power + first * size, factors, cells, means);
        rank_blocks(some, count, rank, spread, means, free, ranks, windows, levels + first);
        EACH(k, some) {
            float factor = 1 / larger(levels[3 * windows + first + k], least_gain);
            EACH(n, size) sums[n] += cells[n] *= factor;
            cells += size;
        }
    }
    return 0;
}

static inline float sharpen_bins(const float *restrict spectrum, const float *restrict factors,
                                 const float *restrict lines, float factor, Size count,
                                 float *restrict out) {
    Vector peaks = {0};
    Size n = 0;
    for (; n + LANES <= count; n += LANES) {
        Vector cells = squared_magnitude_of_each(spectrum + 2 * n) * load(factors + n) * factor;
        cells = higher(cells - load(lines + n), -higher(-cells, (Vector){0} - 1));
        store(out + n, cells), peaks = higher(cells, peaks);
    }
    float peak = 0;
    for (; n < count; n++) {
        float cell = squared_magnitude(spectrum + 2 * n) * factors[n] * factor;
        peak = larger(peak, out[n] = larger(cell - lines[n], smaller(cell, 1)));
    }
    EACH(k, LANES) peak = larger(peak, peaks[k]);
    return peak;
}

Size core_sharpen(const void *iq, Size format, Size windows, Size size, double dc_i, double dc_q,
                  void *plan, const float *taper, const float *factors, const float *gains,
                  const float *lines, float *out, float *peaks) {
    Size batch = batch_of(size), low = size / 2;
    SCRATCH(float, samples, 2 * size * batch);
    SCRATCH(float, spectra, 2 * size * batch);
    SCRATCH(float, tapers, 2 * size);
    EACH(n, 2 * size) tapers[n] = taper[n / 2];
    for (Size first = 0; first < windows; first += batch) {
        Size count = least(batch, windows - first);
        EACH(k, count) {
            float *restrict window = samples + 2 * size * k;
            centre(iq, format, first + k, size, dc_i, dc_q, window);
            EACH(n, 2 * size) window[n] *= tapers[n];
        }
        transform(plan, samples, spectra);
        EACH(k, count) {
            const float *spectrum = spectra + 2 * size * k;
            float *cells = out + size * (first + k), factor = 1 / gains[first + k];
            peaks[first + k] = larger(
                sharpen_bins(spectrum + 2 * (size - low), factors, lines, factor, low, cells),
                sharpen_bins(spectrum, factors + low, lines + low, factor, size - low, cells + low));
        }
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
        WITH_VALUES(iq, format, 2 * size * window, {
            fetch(values, 8 * 2 * size * sizeof *values);
            while (n < 2 * size && values[n] == values[n - 2]) n++;
        })
        constant[window] = n == 2 * size;
    }
    return 0;
}
