// The byte matrix times a batch of queries. A block takes all the queries, so the matrix is read
// once, and a few strips for a run of slices. Blocks that share strips add up their sums in memory.
#include "fragments.cuh"

struct Product {
    const uint4* matrix;  // [strip][slice]
    const uint4* planes;  // [slice][pair]
    u32* sums;            // [band][query][strip], and there [fragment][row of C]; zero at first
    u32 stored;           // slices in a strip
    u32 diagonals;        // how many of those come first, and hold the join
    u32 join_slices;      // how many slices they stand for
    u32 slices;           // to multiply, those of the join first
    u32 share;            // slices for a block
    u32 queries;
};

// The join's rows are shifts of one another, so its slices repeat along diagonals. A band keeps one
// of each, and they stay in the cache.
__device__ __forceinline__ const uint4* find_slice(const Product& job, u32 strip, u32 slice) {
    constexpr u32 SHIFTS = N / SLICE;
    u32 stored = slice - job.join_slices + job.diagonals;
    if (slice < job.join_slices) {
        u32 shift = (strip % BAND_STRIPS * (STRIP / SLICE) - slice % SHIFTS) % (2 * SHIFTS);
        u32 diagonal = slice / SHIFTS * 2 * SHIFTS + shift;
        strip = strip / BAND_STRIPS * BAND_STRIPS + diagonal % BAND_STRIPS;
        stored = diagonal / BAND_STRIPS;
    }
    return job.matrix + (u64(strip) * job.stored + stored) * SLICE_SIZE;
}

// A warp takes one of the block's STRIPS strips, and one of its RUNS runs of PAIRS pairs. A step is
// DEPTH slices, and shared memory has room for STAGES steps: all but one are on their way.
// The grid is runs of strips by shares of slices.
template <class Unit, u32 STRIPS, u32 RUNS, u32 PAIRS, u32 DEPTH, u32 STAGES>
__global__ void __launch_bounds__(WARP* STRIPS* RUNS, 1) product(Product job) {
    constexpr u32 THREADS = WARP * STRIPS * RUNS;
    constexpr u32 SLICES_SIZE = STRIPS * SLICE_SIZE, PAIRS_SIZE = RUNS * PAIRS * PAIR_SIZE;
    const u32 first = blockIdx.y * job.share, steps = min(job.share, job.slices - first) / DEPTH;
    const u32 pairs = (job.queries + 1) / 2;
    auto buffer = [](u32 step, u32 depth) {
        u32 number = step % STAGES * DEPTH + depth;
        return reinterpret_cast<uint4*>(shared_memory()) + number * (SLICES_SIZE + PAIRS_SIZE);
    };
    // Pairs past the batch keep whatever was there, and their sums are never stored.
    auto fetch = [&](u32 step) {
        UNROLLED(depth, DEPTH) {
            u32 slice = first + step * DEPTH + depth;
            uint4* to = buffer(step, depth);
            UNROLLED(turn, (SLICES_SIZE + THREADS - 1) / THREADS) {
                u32 at = turn * THREADS + threadIdx.x,
                    strip = blockIdx.x * STRIPS + at / SLICE_SIZE;
                if (SLICES_SIZE % THREADS && at >= SLICES_SIZE) continue;
                copy_async(to + at, find_slice(job, strip, slice) + at % SLICE_SIZE);
            }
            const uint4* planes = job.planes + u64(slice) * pairs * PAIR_SIZE;
            UNROLLED(turn, (PAIRS_SIZE + THREADS - 1) / THREADS) {
                u32 at = turn * THREADS + threadIdx.x;
                if (at < pairs * PAIR_SIZE) copy_async(to + SLICES_SIZE + at, planes + at);
            }
        }
    };

    const u32 own_strip = threadIdx.x / WARP % STRIPS,
              own_pair = threadIdx.x / WARP / STRIPS * PAIRS;
    uint4 sums[PAIRS][FRAGMENTS] = {};
#pragma unroll 1
    for (u32 step = 0; step + 1 < STAGES; step++) {
        if (step < steps) fetch(step);
        commit_copies();
    }
#pragma unroll 1
    for (u32 step = 0; step < steps; step++) {
        await_commits<STAGES - 2>();
        __syncthreads();
        if (step + STAGES - 1 < steps) fetch(step + STAGES - 1);
        commit_copies();
        if (own_pair >= pairs) continue;
        UNROLLED(depth, DEPTH) {
            const uint4* from = buffer(step, depth);
            Unit::add(sums, from + own_strip * SLICE_SIZE,
                      from + SLICES_SIZE + own_pair * PAIR_SIZE);
        }
    }

    u32 strip = blockIdx.x * STRIPS + own_strip, query = 2 * own_pair + member() / 2;
    u32* to = job.sums + (u64(strip / BAND_STRIPS) * job.queries + query) * N +
              strip % BAND_STRIPS * STRIP + member() % 2 * 8 + group();
    UNROLLED(p, PAIRS) {
        UNROLLED(f, FRAGMENTS) {
            u32 word = join_planes(sums[p][f]);
            if (query + 2 * p < job.queries) add_to(to + 2 * p * N + f * 16, word);
        }
    }
}
