/* The fit for slow fading, as in bandwatch/detection/_slow.py. */
#include "core.h"

/* Logarithms are taken of products of this many factors, each under 1e18. */
#define FACTORS 16
#define BLOCK 256

/* Piecewise cubics, highest power first. */
typedef struct {
    const double *cubics;
    double pieces;
} Table;

static inline void look_up(Table table, const double *restrict positions, Size count,
                           double *restrict values, double *restrict slopes) {
    EACH(n, count) {
        /* Whatever the position, even NaN, the piece lies within the table. */
        double inside = positions[n] < table.pieces - 1 ? positions[n] : table.pieces - 1;
        int32_t piece = inside > 0 ? inside : 0;
        const double *c = table.cubics;
        double t = positions[n] - piece, a = c[4 * piece] * t, b = a + c[4 * piece + 1];
        double rest = b * t + c[4 * piece + 2];
        values[n] = rest * t + c[4 * piece + 3];
        slopes[n] = (a + b) * t + rest;
    }
}

static inline double sum_of_logs(const double *values, Size count) {
    double total = 0;
    Size n = 0;
    for (; n + 4 * FACTORS <= count; n += 4 * FACTORS) {
        double products[4] = {1, 1, 1, 1};
        EACH(i, FACTORS) EACH(k, 4) products[k] *= values[n + 4 * i + k];
        EACH(k, 4) total += log(products[k]);
    }
    while (n < count) {
        double product = 1;
        for (Size stop = least(n + FACTORS, count); n < stop; n++) product *= values[n];
        total += log(product);
    }
    return total;
}

/* One of Newton's steps, as in SlowFading._climb. */
static double slow_step(const double *x, Size windows, double strength, double order, double scale,
                        Table derivative) {
    double positions[BLOCK], values[BLOCK], slopes[BLOCK], total = 0, fall = 0;
    double stretch = 4 / (order * scale * order * scale), least_square = 1 / (scale * scale);
    for (Size first = 0; first < windows; first += BLOCK, x += BLOCK) {
        Size count = least(BLOCK, windows - first);
        EACH(n, count) positions[n] = 1 / sqrt(x[n] * (strength * stretch) + least_square);
        look_up(derivative, positions, count, values, slopes);
        EACH(n, count) {
            double weight = x[n] * positions[n];
            slopes[n] = weight * weight * (slopes[n] * positions[n] + values[n]) * positions[n];
            values[n] *= weight;
        }
        total += total_of(values, count), fall += total_of(slopes, count);
    }
    return (total / (windows * scale) - 1) * total / (fall * (stretch / 2));
}

/* As SlowFading.log_ratio. */
static double slow_log_ratio(const double *x, Size windows, double strength, double order,
                             double scale, Table remainder) {
    double w[BLOCK], positions[BLOCK], values[BLOCK], slopes[BLOCK], total = 0;
    double gain = strength * (4 / (order * order));
    for (Size first = 0; first < windows; first += BLOCK, x += BLOCK) {
        Size count = least(BLOCK, windows - first);
        EACH(n, count) w[n] = sqrt(x[n] * gain + 1), positions[n] = scale / w[n];
        look_up(remainder, positions, count, values, slopes);
        EACH(n, count) values[n] += (w[n] - 1) * order, positions[n] = (w[n] + 1) * 0.5;
        total += total_of(values, count) - order * sum_of_logs(positions, count) -
                 0.5 * sum_of_logs(w, count);
    }
    return total - windows * strength;
}

/* A weak source needs no table. With y = x / M, the sum of F(a·x) over the windows is a power
 * series in a, whose terms hold the sums of y, y², y³ ... So one pass serves every step.
 *
 * F(t) is the sum of log(1 + t/r) over the zeros −r of ₀F₁. Its series therefore alternates,
 * and wherever it is cut, the error is less than the next term. */
#define TERMS 16
#define LAST_TERM 1e-11

/* M·F′(M·z) as a series in z, from Riccati's equation for F′. */
static void derivative_series(double m, double *series) {
    series[0] = 1;
    for (Size k = 1; k < TERMS; k++) {
        series[k] = 0;
        EACH(i, k) series[k] -= series[i] * series[k - 1 - i] / (m + k);
    }
}

/* The series of the sum's derivative in a. */
static void sum_series(const double *x, Size windows, double m, const double *series,
                       double *sums) {
    Doubles parts[TERMS] = {0};
    for (Size n = 0; n < windows; n += DOUBLE_LANES) {
        Doubles y = {0};
        if (n + DOUBLE_LANES <= windows) memcpy(&y, x + n, sizeof y);
        else EACH(k, windows - n) y[k] = x[n + k];
        y *= 1 / m;
        Doubles square = y * y, fourth = square * square;
        Doubles powers[4] = {y, square, square * y, fourth};
        EACH(k, TERMS) parts[k] += powers[k % 4], powers[k % 4] *= fourth;
    }
    EACH(k, TERMS) {
        sums[k] = 0;
        EACH(lane, DOUBLE_LANES) sums[k] += parts[k][lane] * series[k];
    }
}

/* Whether the last term is lost beside the second, which sets the curvature and so the peak. */
static inline int series_holds(const double *sums, double strength) {
    double term = fabs(sums[TERMS - 1]);
    EACH(k, TERMS - 2) term *= strength;
    return term < LAST_TERM * -sums[1];
}

static double series_step(const double *sums, Size windows, double strength) {
    double total = 0, slope = 0;
    for (Size k = TERMS - 1; k >= 0; k--)
        slope = slope * strength + total, total = total * strength + sums[k];
    return (1 - total / windows) * total / slope;
}

static double series_log_ratio(const double *sums, Size windows, double strength) {
    double total = 0;
    for (Size k = TERMS - 1; k >= 0; k--) total = total * strength + sums[k] / (k + 1);
    return (total - windows) * strength;
}

Size core_fit_slow(Size rows, Size windows, Size pieces, Size most_steps, double m, double scale,
                   double last_step, const double *x, const double *derivative,
                   const double *remainder, double *llrs, double *strengths) {
    double order = m - 1, series[TERMS], sums[TERMS];
    Table steps = {derivative, pieces}, rest = {remainder, pieces};
    derivative_series(m, series);
    for (Size row = 0; row < rows; row++, x += windows) {
        double strength = total_of(x, windows) / windows - m;
        llrs[row] = strengths[row] = 0;
        if (strength <= 0) continue;
        sum_series(x, windows, m, series, sums);
        EACH(turn, most_steps) {
            double step = series_holds(sums, strength)
                              ? series_step(sums, windows, strength)
                              : slow_step(x, windows, strength, order, scale, steps);
            strength = strength + step < 0 ? 0 : strength + step;
            if (!(fabs(step) > last_step * strength + 1e-11 * order)) break;
        }
        double llr = series_holds(sums, strength)
                         ? series_log_ratio(sums, windows, strength)
                         : slow_log_ratio(x, windows, strength, order, scale, rest);
        if (!(llr <= 0)) llrs[row] = llr, strengths[row] = strength;
    }
    return 0;
}
