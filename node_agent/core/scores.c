/* The passes over each window of each channel: normal scores, and the fit for slow fading. */
#include "core.h"

/* Logarithms are taken of products of this many factors, each under 1e18. */
#define FACTORS 16
#define BLOCK 256

typedef struct {
    double channel_mean, channel_variance, guard_mean, guard_variance, factor;
} Moments;

Size core_normal_scores(Size rows, Size windows, const double *restrict ratios,
                        const Moments *restrict moments, double *restrict scores) {
    EACH(row, rows) {
        Moments m = moments[row];
        /* Two short loops keep more values in flight than one long one. */
        EACH(n, windows) scores[n] = cube_root(ratios[n] * m.factor);
        EACH(n, windows) {
            double root = scores[n];
            scores[n] = (m.guard_mean * root - m.channel_mean) /
                        sqrt(m.guard_variance * root * root + m.channel_variance);
        }
        ratios += windows, scores += windows;
    }
    return 0;
}

typedef struct {
    double m, mean, deviation, most;
} Units;

Size core_noise_units(Size rows, Size windows, const double *restrict scores,
                      const Units *restrict units, double *restrict x) {
    EACH(row, rows) {
        Units u = units[row];
        EACH(n, windows) {
            double root = u.deviation * scores[n] + u.mean, energy = u.m * root * root * root;
            x[n] = root < 0 ? 0 : energy > u.most ? u.most : energy;
        }
        scores += windows, x += windows;
    }
    return 0;
}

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

Size core_fit_slow(Size rows, Size windows, Size pieces, Size most_steps, double m, double scale,
                   double last_step, const double *x, const double *derivative,
                   const double *remainder, double *llrs, double *strengths) {
    double order = m - 1;
    for (Size row = 0; row < rows; row++, x += windows) {
        double strength = total_of(x, windows) / windows - m;
        llrs[row] = strengths[row] = 0;
        if (strength <= 0) continue;
        EACH(turn, most_steps) {
            Table table = {derivative, pieces};
            double step = slow_step(x, windows, strength, order, scale, table);
            strength = strength + step < 0 ? 0 : strength + step;
            if (!(fabs(step) > last_step * strength + 1e-11 * order)) break;
        }
        double llr = slow_log_ratio(x, windows, strength, order, scale, (Table){remainder, pieces});
        if (!(llr <= 0)) llrs[row] = llr, strengths[row] = strength;
    }
    return 0;
}
