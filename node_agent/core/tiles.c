/* The search's tiles. The additions are NumPy's, in NumPy's order, but they are done for one patch
 * of `DEPTH` windows by `WIDTH` columns at a time, so that all levels stay in the nearest cache.
 *
 * Patches end with the last window, as tiles do. A patch that reaches before the first window, or
 * past its band's last column, holds meaningless sums there, which are never noted.
 */
#include "core.h"

/* The same as in tiles.py. */
#define DEPTH 16
#define WIDTH 32
/* The levels whose stride is at most DEPTH. */
#define SHORT_LEVELS 6
#define UNROLLED _Pragma("GCC unroll 16")

/* `WIDTH` columns of one band, whose sums add `steps` values from `start` in a window's pyramid. */
typedef struct {
    Size band, steps, start, first_column, columns;
} Strip;

/* In the order of the patches. */
typedef struct {
    int32_t patch, place, slot;
} Probe;

/* One level's tiles that are over their limit and whose lots are under `bound`. */
typedef struct {
    Size count, *places;
    float *values;
    uint64_t bound;
} Sample;

static inline Size whole_strips(Size columns) { return (columns + WIDTH - 1) / WIDTH * WIDTH; }

/* The cells, then the sums of their pairs, of those sums' pairs, and so on. */
static void build_pyramid(const float *cells, Size size, Size halvings, float *pyramid) {
    Size done = 0;
    /* The first three halvings are made in registers, as far as whole runs of cells go. */
    for (; halvings >= 3 && done + 8 * LANES <= size; done += 8 * LANES) {
        Vector sums[8];
        UNROLLED EACH(k, 8) sums[k] = load(cells + done + k * LANES);
        float *tier = pyramid;
        UNROLLED EACH(halving, 4) {
            Size count = 8 >> halving, half = count / 2;
            UNROLLED EACH(k, count) store(tier + (done >> halving) + k * LANES, sums[k]);
            UNROLLED EACH(k, half) sums[k] = pair_sums(sums[2 * k], sums[2 * k + 1]);
            tier += whole_strips(size >> halving);
        }
    }
    memcpy(pyramid + done, cells + done, (size - done) * sizeof *cells);
    EACH(halving, halvings) {
        float *next = pyramid + whole_strips(size);
        size /= 2, done = halving < 3 ? done / 2 : 0;
        for (Size n = done; n < size; n += LANES)
            store(next + n, pair_sums(load(pyramid + 2 * n), load(pyramid + 2 * n + LANES)));
        pyramid = next;
    }
}

/* A level's tiles end every so many windows. */
static inline Size stride_of(Size level) { return level ? (Size)1 << (level - 1) : 1; }

/* A patch holds DEPTH rows of each of the first two levels, then half as many, down to one each. */
static inline Size first_in_patch(Size level) {
    if (level >= SHORT_LEVELS) return 3 * DEPTH - 1 + level - SHORT_LEVELS;
    return level ? 3 * DEPTH - 2 * DEPTH / stride_of(level) : 0;
}

/* 1 in so many lanes, and 0 in the rest. */
static inline Vector first_lanes(Size count) {
    static const float step[16] = {1, 1, 1, 1, 1, 1, 1, 1};
    return load(step + 8 - least(count, LANES));
}

/* These two fill levels of a patch. Bit `a` of the result says that a sum of level `a` may be over
 * its limit. `kept` has each level's last half from the patch before, and is left with this one's.
 *
 * The short levels, which have a tile in every patch, are made together and in registers. */
static inline __attribute__((always_inline)) int
add_short_levels(const float *steps, Size pitch, Size count, Size columns, const float *limits,
                 float *kept, float *tiles) {
    int over = 0;
    for (Size n = 0; n < columns; n += LANES) {
        Vector peaks[SHORT_LEVELS] = {0}, earlier[SHORT_LEVELS];
        const float *v = steps + n;
        UNROLLED EACH(a, SHORT_LEVELS) earlier[a] = load(kept + a * WIDTH + n);
        UNROLLED EACH(row, DEPTH) {
            Vector sum = load(v) + load(v + 1);
            if (count == 3) sum += load(v + 2);
            if (count == 4) sum += load(v + 2) + load(v + 3);
            v += pitch;
            UNROLLED EACH(a, SHORT_LEVELS) {
                if ((row + 1) % stride_of(a)) break;
                if (a) {
                    Vector later = sum;
                    sum = earlier[a] + later, earlier[a] = later;
                }
                store(tiles + (first_in_patch(a) + row / stride_of(a)) * WIDTH + n, sum);
                peaks[a] = higher(sum, peaks[a]);
            }
        }
        UNROLLED EACH(a, SHORT_LEVELS) if (a) store(kept + a * WIDTH + n, earlier[a]);
        Vector real = first_lanes(columns - n);
        UNROLLED EACH(a, SHORT_LEVELS) over |= any_over(peaks[a] * real, limits[a]) << a;
    }
    return over;
}

static inline uint64_t add_long_level(Size a, const float *limits, float *kept, float *tiles) {
    Vector peaks = {0};
    float *sums = tiles + first_in_patch(a) * WIDTH;
    for (Size n = 0; n < WIDTH; n += LANES) {
        Vector later = load(sums - WIDTH + n), sum = load(kept + a * WIDTH + n) + later;
        store(kept + a * WIDTH + n, later), store(sums + n, sum);
        peaks = higher(sum, peaks);
    }
    return (uint64_t)any_over(peaks, limits[a]) << a;
}

/* As `_lots` in search/passes.py. */
static inline uint32_t lot_of(uint32_t row, uint32_t column) {
    return row * 0x9E3779B9u + column * 0x6A09E667u;
}

static void halve(Sample *sample, Size columns) {
    Size kept = 0;
    sample->bound /= 2;
    EACH(n, sample->count) {
        Size place = sample->places[n];
        sample->places[kept] = place, sample->values[kept] = sample->values[n];
        kept += lot_of(place / columns, place % columns) < sample->bound;
    }
    sample->count = kept;
}

/* Add one row of a strip to the sample, which holds no more than `most`. */
static inline void note(const float *sums, Strip strip, float limit, Size row, Size columns,
                        Size most, Sample *sample) {
    uint32_t first = lot_of(row, strip.first_column), highest = sample->bound - 1, any = 0;
    for (uint32_t n = 0; n < WIDTH; n++)
        any |= (sums[n] > limit) & (first + lot_of(0, n) <= highest);
    EACH(n, any ? strip.columns : 0) {
        uint32_t lot = first + lot_of(0, n);
        if (!((sums[n] > limit) & (lot < sample->bound))) continue;
        while (sample->count == most && lot < sample->bound) halve(sample, columns);
        if (lot >= sample->bound) continue;
        sample->places[sample->count] = row * columns + strip.first_column + n;
        sample->values[sample->count++] = sums[n];
    }
}

/* Of each level, the last `rows` of tiles are searched. */
Size core_scan(const Size *sizes, const float *cells, const Strip *strips, const Size *rows,
               const Probe *probes, const float *limits, Size *counts, Size *places, float *values,
               float *probed) {
    Size windows = sizes[0], size = sizes[1], halvings = sizes[2], pitch = sizes[3];
    Size bands = sizes[4], columns = sizes[5], strip_count = sizes[6], level_count = sizes[7];
    Size most = sizes[8], patch = 0;
    const Probe *end = probes + sizes[9];
    Size held = level_count < SHORT_LEVELS ? SHORT_LEVELS : level_count;
    SCRATCH(float, pyramids, DEPTH * pitch);
    SCRATCH(float, kept, strip_count * held * WIDTH);
    SCRATCH(float, tiles, first_in_patch(held) * WIDTH);
    SCRATCH(float, by_band, bands * held);
    SCRATCH(Sample, samples, level_count);
    EACH(a, level_count) samples[a] = (Sample){0, places + a * most, values + a * most, 1ull << 32};
    EACH(band, bands) EACH(a, held)
        by_band[band * held + a] = a < level_count ? limits[a * bands + band] : INFINITY;
    /* Each strip asks for its share of the next windows, which arrive while it adds. */
    Size share = DEPTH * size / strip_count + 1;
    for (Size left = (windows - 1) / DEPTH * DEPTH; left >= 0; left -= DEPTH) {
        Size first = windows - left - DEPTH, depth = 0;
        for (Size row = first < 0 ? -first : 0; row < DEPTH; row++)
            build_pyramid(cells + (first + row) * size, size, halvings, pyramids + row * pitch);
        while (depth < level_count && left % stride_of(depth) == 0) depth++;

        for (Size s = 0; s < strip_count; s++, patch++) {
            for (Size n = s * share; n < (s + 1) * share; n += LINE)
                fetch(cells + (first + DEPTH) * size, n * sizeof *cells);
            Strip strip = strips[s];
            const float *steps = pyramids + strip.start, *own_limits = by_band + strip.band * held;
            float *halves = kept + s * held * WIDTH;
            /* Most strips add two steps, and get code of their own. */
            uint64_t over = strip.steps == 2
                ? add_short_levels(steps, pitch, 2, strip.columns, own_limits, halves, tiles)
                : add_short_levels(steps, pitch, strip.steps, strip.columns, own_limits, halves,
                                   tiles);
            for (Size a = SHORT_LEVELS; a < depth; a++)
                over |= add_long_level(a, own_limits, halves, tiles);
            for (; over; over &= over - 1) {
                Size a = __builtin_ctzll(over), made = first_in_patch(a + 1) - first_in_patch(a);
                EACH(k, made) {
                    Size row = rows[a] - left / stride_of(a) - made + k;
                    if (row < 0) continue;
                    note(tiles + (first_in_patch(a) + k) * WIDTH, strip, own_limits[a], row,
                         columns, most, samples + a);
                }
            }
            for (; probes < end && probes->patch == patch; probes++)
                probed[probes->slot] = tiles[probes->place];
        }
    }
    EACH(a, level_count) counts[a] = samples[a].count;
    return 0;
}
