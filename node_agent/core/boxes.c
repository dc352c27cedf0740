/* The steps by which a box grows. Noise alone starts one in every other epoch. */
#include "core.h"

Size core_band_totals(Size windows, Size size, Size low, Size count, const float *cells,
                      double *totals) {
    for (Size window = 0; window < windows; window++, cells += size) {
        fetch(cells + low, 6 * size * sizeof *cells);
        double parts[4] = {0};
        Size n = 0;
        for (; n + 4 <= count; n += 4) EACH(k, 4) parts[k] += cells[low + n + k];
        for (; n < count; n++) parts[0] += cells[low + n];
        totals[window] = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    }
    return 0;
}

/* As `_reach`, over the `count` values from `first` on, which lie `step` apart. */
static Size reach_from(const double *profile, Size first, Size step, Size count, double even,
                       double patience) {
    double sum = 0, highest = 0;
    Size reach = 0;
    for (Size n = 0; n < count && highest - sum <= patience; n++) {
        sum += profile[first + n * step] - even;
        if (sum > highest) highest = sum, reach = n + 1;
    }
    return reach;
}

/* As `_best_run`. `span` holds a start and a stop, and is left with those of the run. */
Size core_best_run(Size count, Size from_peak, double even, double patience, const double *profile,
                   Size *span) {
    double sum = 0, lowest = 0, best = -1;
    Size first = span[0], last = first + 1, start = first;
    for (Size n = span[0]; n < span[1]; n++) {
        sum += profile[n] - even;
        double gained = sum < lowest ? 0 : sum - lowest;
        if (gained > best) best = gained, first = start, last = n + 1;
        if (sum < lowest) lowest = sum, start = n + 1;
    }
    if (from_peak) {
        for (Size n = first; n < last; n++)
            if (profile[n] - even > profile[first] - even) first = n;
        last = first + 1;
    }
    span[0] = first - reach_from(profile, first - 1, -1, first, even, patience);
    span[1] = last + reach_from(profile, last, 1, count - last, even, patience);
    return 0;
}
