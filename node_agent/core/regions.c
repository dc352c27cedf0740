/* The passes that find the regions of plain signal, measure them, and clear them away. */
#include "core.h"

/* Bins `low` to `high` of one window. */
typedef struct {
    int32_t window, low, high;
} Stretch;

/* A run, the earliest run that it is known to touch, and the sums of all for which it is that. */
typedef struct {
    Stretch run;
    int32_t root, runs;
    double area, energy;
} Link;

static int32_t root_of(Link *links, int32_t at) {
    while (links[at].root != at) at = links[at].root = links[links[at].root].root;
    return at;
}

/* Appends the runs of one window whose smoothed cells are over the limit. */
static Size add_runs(const float *sums, const float *cells, Size size, float limit, Size window,
                     Link *links, Size count) {
    for (Size n = 0; n < size; n++) {
        while (n + LANES <= size && !any_over(load(sums + n), limit)) n += LANES;
        Size low = n;
        while (n < size && sums[n] > limit) n++;
        if (n == low) continue;
        double energy = (double)sum_of(cells + low, n - low) - (n - low);
        links[count] = (Link){{window, low, n}, count, 1, n - low, energy};
        count++;
    }
    return count;
}

/* Fills `runs` region by region, `starts` with where each begins, and `energies`. Returns the
 * regions' count. */
Size core_regions(Size windows, Size size, double least_level, double least_energy,
                  const float *cells, const float *limits, Stretch *runs, Size *starts,
                  double *energies) {
    SCRATCH(float, columns, size + 2);
    SCRATCH(float, sums, size);
    /* Most of this is never touched, so it is not zeroed. */
    Link *links __attribute__((cleanup(release))) = malloc(windows * (size / 2 + 1) * sizeof *links);
    if (!links) return NO_MEMORY;
    Size count = 0, above = 0;
    EACH(window, windows) {
        const float *a = cells + (window > 2 ? window - 2 : 0) * size;
        const float *b = cells + (window > 1 ? window - 1 : 0) * size;
        const float *c = cells + window * size, *d = cells + least(window + 1, windows - 1) * size;
        EACH(n, size) columns[n + 1] = (a[n] + b[n]) + (c[n] + d[n]);
        columns[0] = columns[1], columns[size + 1] = columns[size];
        EACH(n, size) sums[n] = columns[n] + columns[n + 1] + columns[n + 2];
        Size first = count;
        count = add_runs(sums, c, size, 12 * limits[window], window, links, count);
        for (Size here = first; here < count && above < first;) {
            Stretch upper = links[above].run, lower = links[here].run;
            if (upper.low < lower.high && lower.low < upper.high) {
                int32_t one = root_of(links, above), other = root_of(links, here);
                links[one > other ? one : other].root = least(one, other);
            }
            upper.high < lower.high ? above++ : here++;
        }
        above = first;
    }
    EACH(n, count) {
        Link *root = links + (links[n].root = links[links[n].root].root);
        if (root != links + n) root->runs++, root->area += links[n].area, root->energy += links[n].energy;
    }
    /* From here on, a root's `runs` is where its next run goes, or -1 if it is not plain. */
    Size regions = 0;
    starts[0] = 0;
    EACH(n, count) {
        Link *root = links + links[n].root;
        if (root == links + n) {
            int plain = root->energy >= least_energy && root->energy >= (least_level - 1) * root->area;
            if (plain) starts[regions + 1] = starts[regions] + root->runs, energies[regions] = root->energy;
            root->runs = plain ? starts[regions++] : -1;
        }
        if (root->runs >= 0) runs[root->runs++] = links[n].run;
    }
    return regions;
}

static inline Stretch within(Stretch run, const Size *bounds) {
    if (run.window < bounds[0] || run.window >= bounds[1]) return (Stretch){run.window, 0, 0};
    return (Stretch){run.window, run.low > bounds[2] ? run.low : bounds[2], least(run.high, bounds[3])};
}

/* Shrinks `bounds` to the runs within them. `out` then gets the fields of an `Outline`, each after
 * the last. Returns the number of parts, or 0 if there is nothing plain. */
Size core_outline(Size size, Size count, Size most_parts, Size part_windows, double least_level,
                  double least_energy, const float *cells, const Stretch *runs, Size *bounds,
                  double *out) {
    Size tight[4] = {bounds[1], bounds[0], bounds[3], bounds[2]};
    EACH(n, count) {
        Stretch run = within(runs[n], bounds);
        if (run.low >= run.high) continue;
        tight[0] = least(tight[0], run.window), tight[1] = run.window + 1;
        tight[2] = least(tight[2], run.low), tight[3] = run.high > tight[3] ? run.high : tight[3];
    }
    Size windows = tight[1] - tight[0], bins = tight[3] - tight[2];
    if (windows <= 0 || bins <= 0) return 0;
    memcpy(bounds, tight, sizeof tight);
    Size parts = least(windows < part_windows ? 1 : windows / part_windows, most_parts);
    double *by_window = out, *by_bin = by_window + windows, *by_part = by_bin + bins;
    double area = 0, energy = 0;
    memset(out, 0, (windows + (1 + parts) * bins) * sizeof *out);
    EACH(n, count) {
        Stretch run = within(runs[n], bounds);
        if (run.low >= run.high) continue;
        Size row = run.window - tight[0], width = run.high - run.low, low = run.low - tight[2];
        const float *from = cells + run.window * size + run.low;
        double *restrict to = by_part + row * parts / windows * bins + low;
        fetch(from, 4 * size * sizeof *from);
        EACH(k, width) to[k] += from[k] - 1;
        by_window[row] += (double)sum_of(from, width) - width;
        area += width;
    }
    EACH(part, parts) {
        Size rows = ((part + 1) * windows + parts - 1) / parts - (part * windows + parts - 1) / parts;
        double share = 1.0 / rows;
        EACH(k, bins) by_bin[k] += by_part[part * bins + k], by_part[part * bins + k] *= share;
    }
    EACH(k, bins) energy += by_bin[k];
    return energy >= least_energy && energy >= (least_level - 1) * area ? parts : 0;
}

/* Sets these cells to 1, and returns their sum from before. */
static double clear_box(float *cells, Size size, Size start, Size stop, Size low, Size high) {
    double sum = 0;
    for (Size window = start; window < stop; window++) {
        float *row = cells + window * size + low;
        fetch(row, 4 * size * sizeof *row);
        sum += sum_of(row, high - low);
        EACH(k, high - low) row[k] = 1;
    }
    return sum;
}

Size core_clear(Size size, Size count, Size strip_bins, double skirt, double deviations,
                const Size *boxes, float *cells) {
    const Size *end = boxes + 4 * count;
    for (const Size *box = boxes; box < end; box += 4)
        clear_box(cells, size, box[0], box[1], box[2], box[3]);
    for (const Size *box = boxes; box < end; box += 4) EACH(upper, 2) {
        Size room = upper ? size - box[3] : box[2];
        for (Size at = 0, width = strip_bins; at < room; at += width, width += width / 2) {
            Size bins = least(width, room - at), low = upper ? box[3] + at : box[2] - at - bins;
            double area = (box[1] - box[0]) * bins;
            double sum = clear_box(cells, size, box[0], box[1], low, low + bins);
            if (!(sum / area > 1 + fmax(skirt, deviations / sqrt(area)))) break;
        }
    }
    return 0;
}

Size core_free_sums(Size windows, Size size, const float *cells, float *restrict sums,
                    float *restrict counts) {
    for (Size window = 0; window < windows; window++, cells += size) {
        EACH(n, size) sums[n] += cells[n] - 1, counts[n] += cells[n] != 1;
    }
    return 0;
}
