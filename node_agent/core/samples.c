/* The paper's test. Each window goes from bytes to power while it is in the first-level cache. */
#include "core.h"

/* Single precision adds this many windows before their sum moves to double precision. */
#define WINDOWS_A_SUM 64
/* Windows that are weighed together, so that each weight is loaded once for them all. */
#define ROWS LANES

/* Widens `extremes` to hold these values. They must be whole numbers, so that there is no NaN. */
static inline void take_extremes(const void *iq, Size format, Size first, Size count,
                                 double *extremes) {
    WITH_VALUES(iq, format, first, {
        __typeof__((void)0, *values) low = values[0], high = low;
        EACH(n, count) {
            low = values[n] < low ? values[n] : low;
            high = values[n] > high ? values[n] : high;
        }
        if (low < extremes[0]) extremes[0] = low;
        if (high > extremes[1]) extremes[1] = high;
    })
}

Size core_extremes(const void *iq, Size format, Size windows, Size size, double *extremes) {
    take_extremes(iq, format, 0, 2 * size * windows, extremes);
    return 0;
}

Size core_count_at_rails(const void *iq, Size format, Size windows, Size size, double bottom,
                         double top, Size *counts) {
    EACH(window, windows) {
        uint32_t count = 0;
        WITH_VALUES(iq, format, 2 * size * window, {
            __typeof__(*values) low = bottom, high = top;
            EACH(n, 2 * size) count += (values[n] <= low) | (values[n] >= high);
        })
        counts[window] = count;
    }
    return 0;
}

/* A window's I and Q, with zeros after them to fill four vectors. */
static Size padded_values(Size size) { return 4 * whole_vectors((2 * size + 3) / 4); }

static void sum_pairs(const float *samples, Size padded, float *i, float *q) {
    Vector parts[4] = {0};
    for (Size n = 0; n < padded; n += 4 * LANES)
        EACH(k, 4) parts[k] += load(samples + n + k * LANES);
    Vector sums = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    *i = *q = 0;
    EACH(k, LANES / 2) *i += sums[2 * k], *q += sums[2 * k + 1];
}

Size core_sum_windows(const void *iq, Size format, Size windows, Size size, Size step,
                      double *sum) {
    SCRATCH(float, samples, padded_values(size));
    for (Size window = 0; window < windows; window += step) {
        float i, q;
        centre(iq, format, window, size, 0, 0, samples);
        sum_pairs(samples, padded_values(size), &i, &q);
        sum[0] += i, sum[1] += q;
    }
    return 0;
}

Size core_variations(const void *iq, Size format, Size windows, Size size, double dc_i,
                     double dc_q, float *energies) {
    Size padded = padded_values(size);
    SCRATCH(float, samples, padded);
    EACH(window, windows) {
        centre(iq, format, window, size, dc_i, dc_q, samples);
        float i, q;
        sum_pairs(samples, padded, &i, &q);
        float energy = sum_of_squares(samples, padded) - (i * i + q * q) / size;
        energies[window] = energy < 0 ? 0 : energy;
    }
    return 0;
}

static void add_power(const float *restrict spectrum, Size size, float *restrict power,
                      float *restrict sums) {
    Size n = 0;
    for (; n + LANES <= size; n += LANES) {
        Vector each = squared_magnitude_of_each(spectrum + 2 * n);
        fetch(power + n, size * sizeof *power);
        store(power + n, each);
        store(sums + n, load(sums + n) + each);
    }
    for (; n < size; n++) sums[n] += power[n] = squared_magnitude(spectrum + 2 * n);
}

Size core_spectra(const void *iq, Size format, Size windows, Size size, double dc_i, double dc_q,
                  void *plan, const float *taper, float *power, double *total,
                  double *extremes) {
    Size batch = batch_of(size), rise = 0, fall = size, summed = 0;
    SCRATCH(float, samples, 2 * size * batch);
    SCRATCH(float, spectrum, 2 * size * batch);
    SCRATCH(float, sums, size);
    SCRATCH(float, tapers, 2 * size);
    EACH(n, 2 * size) tapers[n] = taper[n / 2];
    /* Between its flanks the taper is 1. */
    while (rise < size && taper[rise] != 1) rise++;
    for (fall = rise; fall < size && taper[fall] == 1;) fall++;
    Size head = least(whole_vectors(2 * rise), 2 * size), tail = 2 * fall / LANES * LANES;
    if (tail < head) tail = head;

    for (Size first = 0; first < windows; first += batch) {
        Size count = least(batch, windows - first);
        EACH(k, count) {
            float *restrict window = samples + 2 * size * k;
            centre(iq, format, first + k, size, dc_i, dc_q, window);
            EACH(n, head) window[n] *= tapers[n];
            for (Size n = tail; n < 2 * size; n++) window[n] *= tapers[n];
        }
        if (format != F32) take_extremes(iq, format, 2 * size * first, 2 * size * count, extremes);
        transform(plan, samples, spectrum);
        EACH(k, count) add_power(spectrum + 2 * size * k, size, power + size * (first + k), sums);
        summed += count;
        if (summed >= WINDOWS_A_SUM || first + count == windows) {
            EACH(n, size) total[n] += sums[n], sums[n] = 0;
            summed = 0;
        }
    }
    return 0;
}

/* The bins that one sum reads: a channel covers few of them. */
typedef struct {
    Size first, count;
    double scale;
} Span;

/* Where a run of bins lies in the FFT's order, widened to whole vectors. */
static Span span_of(Size first, Size count, Size size) {
    Size low = size / 2;
    if (first < low && first + count > low) return (Span){0, size, 0};
    Size wider = least(whole_vectors(count), size);
    return (Span){least((first + size - low) % size, size - wider), wider, 0};
}

/* Weights scale as 1 / power, which may be beyond single precision, so each run is sized to 1. */
static void to_single(const double *weights, Size first, Size count, Size size, Span *span,
                      float *single) {
    Size low = size / 2;
    double largest = 1e-300;
    EACH(n, count) largest = weights[n] > largest ? weights[n] : largest;
    EACH(n, count) {
        Size bin = first + n < low ? first + n + size - low : first + n - low;
        single[bin - span->first] = weights[n] * (1 / largest);
    }
    span->scale = largest;
}

/* With `ahead`, the same bins of the next ROWS windows are asked for meanwhile. */
static inline Vector weigh_rows(const float *rows[ROWS], Size size, Span span,
                                const float *weights, int ahead) {
    Vector parts[ROWS] = {0};
    Size n = 0;
    for (; n + LANES <= span.count; n += LANES) {
        Size bin = span.first + n;
        if (ahead && bin % LINE < LANES)
            EACH(k, ROWS) fetch(rows[k] + bin, ROWS * size * sizeof(float));
        EACH(k, ROWS) parts[k] += load(weights + n) * load(rows[k] + bin);
    }
    Vector sums = sum_of_each(parts);
    for (; n < span.count; n++) {
        float column[ROWS];
        EACH(k, ROWS) column[k] = rows[k][span.first + n];
        sums += weights[n] * load(column);
    }
    return sums;
}

/* Each sum's weights are a run of bins, as in sensing/weights.py.
 * Returns 0 if a run does not fit. */
Size core_weigh(Size windows, Size size, Size count, Size values, double scale, const float *power,
                const double *weights, const Size *bins, const Size *starts, double *out) {
    SCRATCH(Span, spans, count);
    SCRATCH(Size, lengths, count);
    Size room = 0;
    EACH(sum, count) {
        Size start = starts[sum], stop = sum + 1 < count ? starts[sum + 1] : values;
        if (start < 0 || stop <= start || stop > values) return 0;
        if (bins[start] < 0 || bins[start] > size - (stop - start)) return 0;
        lengths[sum] = stop - start;
        spans[sum] = span_of(bins[start], lengths[sum], size);
        room += spans[sum].count;
    }
    SCRATCH(float, singles, room);
    float *next = singles;
    EACH(sum, count) {
        to_single(weights + starts[sum], bins[starts[sum]], lengths[sum], size, spans + sum, next);
        next += spans[sum].count;
    }
    for (Size first = 0; first < windows; first += ROWS) {
        const float *rows[ROWS];
        EACH(k, ROWS) rows[k] = power + size * least(first + k, windows - 1);
        next = singles;
        EACH(sum, count) {
            double *to = out + sum * windows + first, factor = spans[sum].scale * scale;
            /* A last sum over all bins, which is the guard's, asks on behalf of the others. */
            int ahead = sum == count - 1 || spans[count - 1].count < size;
            fetch(to, 2 * ROWS * sizeof *to);
            Vector sums = weigh_rows(rows, size, spans[sum], next, ahead);
            next += spans[sum].count;
            if (first + ROWS <= windows) EACH(k, ROWS) to[k] = sums[k] * factor;
            else EACH(k, windows - first) to[k] = sums[k] * factor;
        }
    }
    return 1;
}
