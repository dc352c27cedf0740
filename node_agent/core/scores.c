/* The passes over each window of each channel, from its ratio to noise units. */
#include "core.h"

typedef struct {
    double channel_mean, channel_variance, guard_mean, guard_variance, factor;
} Moments;

/* Two short loops keep more values in flight than one long one. */
static void score_row(const double *restrict ratios, Size windows, Moments m,
                      double *restrict scores) {
    EACH(n, windows) {
        double ratio = ratios[n] * m.factor;
        scores[n] = refine_inverse_root(ratio, guess_inverse_root(ratio));
    }
    EACH(n, windows) {
        double inverse = refine_inverse_root(ratios[n] * m.factor, scores[n]);
        scores[n] = (m.guard_mean - m.channel_mean * inverse) /
                    sqrt(m.guard_variance + m.channel_variance * inverse * inverse);
    }
}

Size core_normal_scores(Size rows, Size windows, const double *ratios, const Moments *moments,
                        double *scores) {
    EACH(row, rows)
        score_row(ratios + row * windows, windows, moments[row], scores + row * windows);
    return 0;
}

typedef struct {
    Moments moments;
    double variance, wander, offset_variance, freedom, margin;
} Null;

/* As `Scorer`, a row at a time while that is in the cache. */
Size core_score(Size rows, Size windows, const double *ratios, const uint8_t *restrict usable,
                const double *reference_variances, const Null *nulls, double *restrict scores,
                double *shifts, double *shift_variances) {
    EACH(row, rows) {
        Null null = nulls[row];
        score_row(ratios, windows, null.moments, scores);
        if (memchr(usable, 0, windows)) EACH(n, windows) scores[n] *= usable[n];
        double mean = total_of(scores, windows) / windows, shift = mean * sqrt(null.variance);
        double variance = null.variance / windows + null.wander + reference_variances[row];
        double t = shift / sqrt(variance + null.offset_variance);
        double normal = copysign(sqrt((null.freedom - 0.5) * log1p(t * t / null.freedom)), t);
        double change = normal / sqrt(windows) - mean;
        EACH(n, windows) scores[n] += change;
        shifts[row] = shift + null.margin, shift_variances[row] = variance;
        ratios += windows, usable += windows, scores += windows;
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
