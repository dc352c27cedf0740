/* The passes that measure an epoch's floor. In NumPy they are many small, costly steps. */
#include "core.h"

/* The value of this rank, by Hoare's selection. It reorders `values`. A NaN stops either scan. */
static double ranked(double *values, Size count, Size rank) {
    for (Size low = 0, high = count - 1; low < high;) {
        double pivot = values[rank];
        Size i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot) i++;
            while (pivot < values[j]) j--;
            if (i > j) break;
            double value = values[i];
            values[i++] = values[j], values[j--] = value;
        }
        if (j < rank) low = i;
        if (rank < i) high = j;
    }
    return values[rank];
}

/* A run of `width` scores is odd if its sum is beyond `limit`. */
typedef struct {
    double width, limit;
} Run;

Size core_all_agree(Size count, Size run_count, double spread, double tiny, double sigmas,
                    const double *powers, const Run *runs) {
    SCRATCH(double, scores, count);
    SCRATCH(double, running, count + 1);
    EACH(n, count) scores[n] = cube_root(powers[n]);
    double centre = total_of(scores, count) / count, unit = fmax(spread * centre, tiny);
    Size odd = 0;
    EACH(n, count) {
        running[n] = scores[n] = (scores[n] - centre) / unit;
        odd += !(fabs(scores[n]) < sigmas);
    }
    if (odd || !run_count) return !odd;
    double median = ranked(running, count, count / 2);
    running[0] = 0;
    EACH(n, count) running[n + 1] = running[n] + (scores[n] - median);
    EACH(r, run_count) {
        if (!(runs[r].width > 0 && runs[r].width <= count)) continue;
        Size width = runs[r].width;
        EACH(n, count + 1 - width) odd += fabs(running[n + width] - running[n]) > runs[r].limit;
    }
    return !odd;
}

typedef double Pair[2];
typedef double Square[2][2];

static void multiply(Square a, Square b, Square product) {
    EACH(i, 2) EACH(j, 2) product[i][j] = a[i][0] * b[0][j] + a[i][1] * b[1][j];
}

/* As ShapeFilter._step. */
static void step_filters(Size size, Size filters, Size best, double count, double most,
                         const double *basis, const double *relative, const double *guard,
                         const Square *drifts, Pair *estimates, Square *errors,
                         double *likelihoods) {
    Pair means = {0}, evidence = {0}, leading = {estimates[best][0], estimates[best][1]};
    Square information = {0};
    EACH(n, size) EACH(i, 2) means[i] += basis[i * size + n] * guard[n];
    EACH(n, size) {
        Pair centred = {basis[n] - means[0], basis[size + n] - means[1]};
        EACH(i, 2) {
            double weighted = centred[i] * (guard[n] * count);
            evidence[i] += weighted * relative[n];
            EACH(j, 2) information[i][j] += weighted * centred[j];
        }
    }
    EACH(f, filters) {
        Pair apart, residuals;
        Square prior, growth;
        EACH(i, 2) apart[i] = estimates[f][i] - leading[i];
        EACH(i, 2) {
            residuals[i] = evidence[i];
            EACH(j, 2) residuals[i] -= apart[j] * information[j][i];
            EACH(j, 2) prior[i][j] = errors[f][i][j] + drifts[f][i][j];
        }
        multiply(prior, information, growth);
        EACH(i, 2) growth[i][i] += 1;
        double determinant = growth[0][0] * growth[1][1] - growth[0][1] * growth[1][0];
        multiply((Square){{growth[1][1], -growth[0][1]}, {-growth[1][0], growth[0][0]}}, prior,
                 errors[f]);
        double fit = -log(determinant);
        EACH(i, 2) {
            EACH(j, 2) errors[f][i][j] /= determinant;
            double step = errors[f][i][0] * residuals[0] + errors[f][i][1] * residuals[1];
            estimates[f][i] += step > most ? most : step < -most ? -most : step;
            fit += residuals[i] * step + apart[i] * (evidence[i] + residuals[i]);
        }
        likelihoods[f] += fit / 2;
    }
}

/* As ShapeFilter.update. Returns the best filter. */
Size core_update_filters(Size size, Size filters, Size best, double count, double most, double kept,
                         double deficit, const double *basis, const double *relative,
                         const double *guard, const Square *drifts, Pair *estimates, Square *errors,
                         double *likelihoods, double *shape) {
    EACH(f, filters) likelihoods[f] *= kept;
    step_filters(size, filters, best, count, most, basis, relative, guard, drifts, estimates,
                 errors, likelihoods);
    best = 0;
    EACH(f, filters) best = likelihoods[f] > likelihoods[best] ? f : best;
    double lead = likelihoods[best];
    EACH(f, filters) {
        if (!((likelihoods[f] -= lead) < -deficit)) continue;
        likelihoods[f] = -deficit;
        memmove(estimates[f], estimates[best], sizeof(Pair));
        memmove(errors[f], errors[best], sizeof(Square));
    }
    double tilt = estimates[best][0], bow = estimates[best][1];
    EACH(n, size) shape[n] = exp(tilt * basis[n] + bow * basis[size + n]);
    return best;
}

/* As `_over_floor` in noise/reference.py. */
Size core_over_floor(Size rows, Size windows, double tiny, const double *restrict energies,
                     const double *restrict floor, double *restrict ratios, double *means,
                     double *levels) {
    SCRATCH(double, factors, windows);
    EACH(n, windows) factors[n] = 1 / (floor[n] < tiny ? tiny : floor[n]);
    EACH(row, rows) {
        EACH(n, windows) ratios[n] = energies[n] * factors[n];
        means[row] = total_of(energies, windows) / windows;
        energies += windows, ratios += windows;
    }
    double lowest = floor[0], highest = lowest;
    EACH(n, windows) {
        factors[n] = floor[n];
        lowest = floor[n] < lowest ? floor[n] : lowest;
        highest = floor[n] > highest ? floor[n] : highest;
    }
    levels[0] = lowest, levels[1] = ranked(factors, windows, windows / 2), levels[2] = highest;
    return 0;
}

/* How many of these sorted values are lower. */
static inline Size rank_of(const double *sorted, Size count, double value) {
    Size rank = 0;
    for (; count > 1; count -= count / 2) rank += (sorted[rank + count / 2] < value) * (count / 2);
    return rank + (sorted[rank] < value);
}

/* `values` has `reach` more at each end. The span stays sorted as each value takes one's place. */
Size core_running_median(Size count, Size reach, const double *values, double *medians) {
    Size width = 2 * reach + 1;
    SCRATCH(double, span, width);
    EACH(n, width) span[n] = values[0];
    EACH(n, count + 2 * reach) {
        double leaving = values[n < width ? 0 : n - width], coming = values[n];
        /* Even with a NaN among them, both places lie within the span. */
        Size from = rank_of(span, width - 1, leaving), to = rank_of(span, width, coming);
        if (to > from) memmove(span + from, span + from + 1, (--to - from) * sizeof *span);
        else memmove(span + to + 1, span + to, (from - to) * sizeof *span);
        span[to] = coming;
        if (n >= 2 * reach) medians[n - 2 * reach] = span[reach];
    }
    return 0;
}
