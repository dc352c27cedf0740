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

/* `WIDTH` columns of one band, whose sums add `steps` values from `start` in a window's pyramid. */
typedef struct {
    Size band, steps, start, first_column, columns;
} Strip;

/* Its tiles end every `stride` windows, and the last `rows` of them are searched. */
typedef struct {
    Size stride, rows, first_in_patch, first_cursor;
} Level;

/* In the order of the patches. */
typedef struct {
    int32_t patch, place, slot;
} Probe;

/* The turn of the next tile over its limit, and the first of the wanted turns that is still due. */
typedef struct {
    Size turn, due;
} Cursor;

typedef struct {
    Size most;
    const Size *wanted;
    Size *places;
    float *values;
} Notes;

/* The cells, then the sums of their pairs, of those sums' pairs, and so on. */
static void build_pyramid(const float *cells, Size size, Size halvings, float *pyramid) {
    memcpy(pyramid, cells, size * sizeof *cells);
    EACH(halving, halvings) {
        float *next = pyramid + (size + WIDTH - 1) / WIDTH * WIDTH;
        size /= 2;
        for (Size n = 0; n < size; n += LANES)
            store(next + n, pair_sums(load(pyramid + 2 * n), load(pyramid + 2 * n + LANES)));
        pyramid = next;
    }
}

#define EACH_VECTOR(n) _Pragma("GCC unroll 8") for (Size n = 0; n < WIDTH; n += LANES)

/* These two fill a level's rows in a patch, and return whether some sum may be over the limit. */
static inline int add_steps(const float *v, Size pitch, Size steps, float limit, float *sums) {
    Vector peaks[2] = {0};
    for (Size row = 0; row < DEPTH; row++, v += pitch, sums += WIDTH) {
        EACH_VECTOR(n) {
            Vector each = load(v + n) + load(v + n + 1);
            if (steps == 3) each += load(v + n + 2);
            if (steps == 4) each += load(v + n + 2) + load(v + n + 3);
            store(sums + n, each), peaks[n / LANES % 2] = higher(each, peaks[n / LANES % 2]);
        }
    }
    return any_over(higher(peaks[0], peaks[1]), limit);
}

/* `kept` is the last half from the patch before, and is left as the last half of this one. */
static inline int add_halves(const float *halves, Size pitch, Size rows, float *kept, float limit,
                             float *sums) {
    Vector peaks[2] = {0};
    Vector earlier[WIDTH / LANES];
    EACH_VECTOR(n) earlier[n / LANES] = load(kept + n);
    for (Size row = 0; row < rows; row++, halves += pitch, sums += WIDTH) {
        EACH_VECTOR(n) {
            Vector later = load(halves + n), each = earlier[n / LANES] + later;
            store(sums + n, each), peaks[n / LANES % 2] = higher(each, peaks[n / LANES % 2]);
            earlier[n / LANES] = later;
        }
    }
    EACH_VECTOR(n) store(kept + n, earlier[n / LANES]);
    return any_over(higher(peaks[0], peaks[1]), limit);
}

/* Count one row's tiles over the limit, and note those whose turns are wanted. */
static Size note(const float *sums, Size columns, float limit, Size origin, Cursor *cursor,
                 Notes notes) {
    uint32_t count = 0;
    EACH(n, columns) count += sums[n] > limit;
    Size turn = cursor->turn, due = cursor->due;
    cursor->turn += count;
    for (Size n = 0; n < columns && due < notes.most && notes.wanted[due] < cursor->turn; n++) {
        if (!(sums[n] > limit)) continue;
        for (; due < notes.most && notes.wanted[due] == turn; due++)
            notes.places[due] = origin + n, notes.values[due] = sums[n];
        turn++;
    }
    cursor->due = due;
    return count;
}

/* With `by_row` each row has a cursor, so turns follow the rows. Otherwise a level has just one. */
Size core_scan(const Size *sizes, Size by_row, const float *cells, const Strip *strips,
               const Level *levels, const Probe *probes, const float *limits, const Size *wanted,
               Cursor *cursors, Size *counts, Size *places, float *values, float *probed) {
    Size windows = sizes[0], size = sizes[1], halvings = sizes[2], pitch = sizes[3];
    Size bands = sizes[4], columns = sizes[5], strip_count = sizes[6], level_count = sizes[7];
    Size most = sizes[8], patch = 0;
    const Probe *end = probes + sizes[9];
    SCRATCH(float, pyramids, DEPTH * pitch);
    SCRATCH(float, kept, strip_count * level_count * WIDTH);
    SCRATCH(float, tiles, (3 * DEPTH + level_count) * WIDTH);
    SCRATCH(Size, made, level_count);
    for (Size left = (windows - 1) / DEPTH * DEPTH; left >= 0; left -= DEPTH) {
        Size first = windows - left - DEPTH, depth = 0;
        for (Size row = first < 0 ? -first : 0; row < DEPTH; row++)
            build_pyramid(cells + (first + row) * size, size, halvings, pyramids + row * pitch);
        for (; depth < level_count && left % levels[depth].stride == 0; depth++)
            made[depth] = (DEPTH + levels[depth].stride - 1) / levels[depth].stride;

        for (Size s = 0; s < strip_count; s++, patch++) {
            Strip strip = strips[s];
            float *sums = tiles;
            EACH(a, depth) {
                float limit = limits[a * bands + strip.band];
                int over;
                if (a) {
                    /* Above the first level rows overlap, so every other one is a half. */
                    Size skip = a > 1 ? 2 : 1, half = made[a - 1] - 1 - (made[a] - 1) * skip;
                    const float *halves = sums + half * WIDTH;
                    sums = tiles + levels[a].first_in_patch * WIDTH;
                    over = add_halves(halves, skip * WIDTH, made[a],
                                      kept + (s * level_count + a) * WIDTH, limit, sums);
                } else {
                    over = add_steps(pyramids + strip.start, pitch, strip.steps, limit, sums);
                }
                EACH(k, over ? made[a] : 0) {
                    Size row = levels[a].rows - left / levels[a].stride - made[a] + k;
                    if (row < 0) continue;
                    Size own = levels[a].first_cursor;
                    Notes notes = {most, wanted + a * most, places + a * most, values + a * most};
                    counts[own + row] += note(sums + k * WIDTH, strip.columns, limit,
                                              row * columns + strip.first_column,
                                              cursors + own + by_row * row, notes);
                }
            }
            for (; probes < end && probes->patch == patch; probes++)
                probed[probes->slot] = tiles[probes->place];
        }
    }
    return 0;
}
