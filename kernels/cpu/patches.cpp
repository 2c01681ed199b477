// Square patches of an image: finding similar ones, conditioning on them, and adding them up.
#include "runtime/scratch.h"
#include "runtime/threads.h"
#include "simd.h"

namespace gq::GQ_LEVEL {
namespace {

using V = Vector<float>;
constexpr Index WIDE = LANES<float>, VECTORS = PATCH / WIDE;
constexpr float FAR = Limits<float>::LARGEST;

struct alignas(CACHE_LINE) Patch {
    float at[PATCH];

    GQ_INLINE V vector(Index v) const { return load(at + v * WIDE); }
    GQ_INLINE void set(Index v, V value) { store(at + v * WIDE, value); }
    GQ_INLINE void read(const float* from, Index width) {
        GQ_UNROLL
        for (Index r = 0; r < PATCH_SIDE; ++r)
            __builtin_memcpy(at + r * PATCH_SIDE, from + r * width, PATCH_SIDE * sizeof(float));
    }
    // Takes away this share of the mean.
    GQ_INLINE void level(float share) {
        V sum{};
        GQ_UNROLL
        for (Index v = 0; v < VECTORS; ++v) sum += vector(v);
        const float mean = sum_of_lanes<float>(sum) * (share / PATCH);
        GQ_UNROLL
        for (Index v = 0; v < VECTORS; ++v) set(v, vector(v) - mean);
    }
    GQ_INLINE void add(float factor, const Patch& other) {
        GQ_UNROLL
        for (Index v = 0; v < VECTORS; ++v) set(v, vector(v) + factor * other.vector(v));
    }
    GQ_INLINE void add_squares(const Patch& other) {
        GQ_UNROLL
        for (Index v = 0; v < VECTORS; ++v) set(v, vector(v) + other.vector(v) * other.vector(v));
    }
};

// The squared distances from a patch to all those of its window. A vector that is loaded once
// serves the patches of several rows.
void measure(const PatchSearch& job, Index corner, Index start, float* distances) {
    constexpr Index ROWS = 8;
    Patch own;
    own.read(job.image + start, job.width);
    own.level(job.levelled * (2 - job.levelled));
    for (Index top = 0; top < WINDOW; top += ROWS) {
        for (Index left = 0; left < WINDOW; left += WIDE) {
            const Index first = corner + top * job.width + left;
            V dots[ROWS]{};
            for (Index column = 0; column < PATCH_SIDE; ++column) {
                const float* line = job.image + first + column;
                GQ_UNROLL
                for (Index r = 0; r < ROWS + PATCH_SIDE - 1; ++r, line += job.width) {
                    const V pixels = load(line);
                    GQ_UNROLL
                    for (Index i = 0; i < ROWS; ++i) {
                        if (r - i >= 0 && r - i < PATCH_SIDE)
                            dots[i] += pixels * own.at[(r - i) * PATCH_SIDE + column];
                    }
                }
            }
            GQ_UNROLL
            for (Index i = 0; i < ROWS; ++i) {
                const V sum =
                    load(job.energies + first + i * job.width) + job.energies[start] - 2 * dots[i];
                store(distances + (top + i) * WINDOW + left,
                      sum < FAR ? larger(sum, V{}) : splat(FAR));
            }
        }
    }
    const Index row = (start - corner) / job.width, column = (start - corner) % job.width;
    if (start >= corner && row < WINDOW && column < WINDOW) distances[row * WINDOW + column] = FAR;
}

// The bits of floats that are not negative are in the same order as the floats.
float from_bits(int bits) {
    float value = 0;
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}

// A bound below which lie `count` distances, or fewer if the next ones are equal to it.
float bound_for(const float* distances, Index count) {
    int low = 0, high = 0x7F800000;  // infinity
    while (high - low > 1) {
        const int middle = low + (high - low) / 2;
        const V bound = splat(from_bits(middle));
        decltype(bound < bound) below[2]{};
        for (Index i = 0; i < WINDOW * WINDOW; i += 2 * WIDE) {
            below[0] -= load(distances + i) < bound;
            below[1] -= load(distances + i + WIDE) < bound;
        }
        const auto found =
            Index(sum_of_lanes<float>(__builtin_convertvector(below[0] + below[1], V)));
        if (found == count) return from_bits(middle);
        (found < count ? low : high) = middle;
    }
    return from_bits(low);
}

void search(const PatchSearch& job, Index p) {
    alignas(CACHE_LINE) float distances[WINDOW * WINDOW];
    measure(job, job.corners[p], job.starts[p], distances);
    const float bound = bound_for(distances, job.count);
    Index found = 0;
    const auto take = [&](Index first, unsigned lanes) GQ_INLINE_LAMBDA {
        for (; lanes != 0 && found < job.count; lanes &= lanes - 1, ++found) {
            const Index i = first + __builtin_ctz(lanes);
            job.neighbours[p * job.count + found] =
                job.corners[p] + i / WINDOW * job.width + i % WINDOW;
        }
    };
    for (Index i = 0; i < WINDOW * WINDOW; i += WIDE)
        take(i, lanes_of(load(distances + i) < bound));
    for (Index i = 0; i < WINDOW * WINDOW && found < job.count; i += WIDE)
        take(i, lanes_of(load(distances + i) == bound));
}

// The mean of a group, which is then taken from each member.
Patch read_group(const PatchModel& job, Index p, Patch* group) {
    Patch mean{};
    for (Index k = 0; k < job.count; ++k)
        group[k].read(job.image + job.neighbours[p * job.count + k], job.width);
    for (Index k = 0; k < job.count; ++k) {
        group[k].level(job.levelled);
        mean.add(1 / float(job.count), group[k]);
    }
    for (Index k = 0; k < job.count; ++k) group[k].add(-1, mean);
    return mean;
}

// The covariance's rows for the `seen` pixels, whose list is padded to whole tiles.
constexpr Index TILE_ROWS = 4, TILE_VECTORS = REGISTERS / 8;
void covariance_rows(const PatchModel& job, const Patch* group, const Index* seen, Index count,
                     Patch* rows) {
    const float share = 1 / float(job.count);
    for (Index a = 0; a < count; a += TILE_ROWS) {
        for (Index first = 0; first < VECTORS; first += TILE_VECTORS) {
            V sums[TILE_ROWS][TILE_VECTORS]{};
            for (Index k = 0; k < job.count; ++k) {
                GQ_UNROLL
                for (Index i = 0; i < TILE_ROWS * TILE_VECTORS; ++i) {
                    const Index r = i / TILE_VECTORS, v = i % TILE_VECTORS;
                    sums[r][v] += group[k].at[seen[a + r]] * group[k].vector(first + v);
                }
            }
            GQ_UNROLL
            for (Index i = 0; i < TILE_ROWS * TILE_VECTORS; ++i) {
                const Index r = i / TILE_VECTORS, v = i % TILE_VECTORS;
                const Index at = seen[a + r] * PATCH + (first + v) * WIDE;
                rows[a + r].set(first + v,
                                sums[r][v] * share * load(job.taper + at) + load(job.prior + at));
            }
        }
    }
}

// Conditions on one known pixel after another, which is Cholesky's method on whole rows.
void condition(const PatchModel& job, Index p, Patch* group) {
    const Index start = job.starts[p];
    const Patch mean = read_group(job, p, group);
    Patch rows[PATCH], mask, residuals[4];
    Index seen[PATCH + TILE_ROWS]{}, count = 0;
    mask.read(job.known + start, job.width);
    for (Index i = 0; i < PATCH; ++i) {
        seen[count] = i;
        count += Index{mask.at[i] != 0};
    }
    covariance_rows(job, group, seen, count, rows);
    for (Index c = 0; c < job.channels; ++c) {
        residuals[c].read(job.planes + c * job.pixels + start, job.width);
        residuals[c].add(-1, mean);
        residuals[c].level(1);
    }
    for (Index a = 0; a < count; ++a) {
        Patch row = rows[a];
        for (Index b = 0; b < a; ++b) row.add(-rows[b].at[seen[a]], rows[b]);
        rows[a] = row;
        const float scale = 1 / __builtin_sqrtf(rows[a].at[seen[a]]);
        GQ_UNROLL
        for (Index v = 0; v < VECTORS; ++v) rows[a].set(v, row.vector(v) * scale);
        for (Index c = 0; c < job.channels; ++c)
            residuals[c].add(-residuals[c].at[seen[a]] * scale, rows[a]);
    }
    float* out = job.excesses + p * (job.channels + 1) * PATCH;
    __builtin_memcpy(out, residuals, job.channels * sizeof(Patch));
    Patch squares{}, explained{};
    for (Index k = 0; k < job.count; ++k) squares.add_squares(group[k]);
    for (Index a = 0; a < count; ++a) explained.add_squares(rows[a]);
    const float share = 1 / float(job.count);
    for (Index i = 0; i < PATCH; ++i) {
        const Index at = i * (PATCH + 1);
        out[job.channels * PATCH + i] =
            squares.at[i] * share * job.taper[at] + job.prior[at] - explained.at[i];
    }
}

}  // namespace

void nearest_patches(const PatchSearch& job) {
    parallel_for(job.patches, 6000, [&](Index p) { search(job, p); });
}

void condition_patches(const PatchModel& job) {
    constexpr Index EACH_TASK = 8;
    parallel_for(pieces(job.patches, EACH_TASK), 6000 * EACH_TASK, [&](Index task) {
        const Scratch group(job.count, sizeof(Patch));
        for (Index p = task * EACH_TASK; p < min((task + 1) * EACH_TASK, job.patches); ++p)
            condition(job, p, group.data<Patch>());
    });
}

// A plane to each task, since patches overlap. The last plane takes the weights themselves.
void add_patches(const PatchSum& job) {
    using Line = VectorOf<float, PATCH_SIDE * sizeof(float)>::Type;
    parallel_for(job.channels + 1, 100 * double(job.patches), [&](Index c) {
        for (Index p = 0; p < job.patches; ++p) {
            float* to = job.totals + c * job.pixels + job.starts[p];
            for (Index r = 0; r < PATCH_SIDE; ++r, to += job.width) {
                Line sum, term, values;
                __builtin_memcpy(&sum, to, sizeof sum);
                __builtin_memcpy(&term, job.weights + p * PATCH + r * PATCH_SIDE, sizeof term);
                if (c < job.channels) {
                    const Index at = (p * (job.channels + 1) + c) * PATCH + r * PATCH_SIDE;
                    __builtin_memcpy(&values, job.values + at, sizeof values);
                    term *= values;
                }
                sum += term;
                __builtin_memcpy(to, &sum, sizeof sum);
            }
        }
    });
}

}  // namespace gq::GQ_LEVEL
