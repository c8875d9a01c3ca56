// Puts the database's rows and the queries' words in the order of `fragments.cuh`.
#include "fragments.cuh"

// Byte `which` of each of four words.
__device__ __forceinline__ u32 bytes_of(uint4 words, u32 which) {
    u32 pick = 0x40 + 0x11 * which;
    return __byte_perm(__byte_perm(words.x, words.y, pick), __byte_perm(words.z, words.w, pick),
                       0x5410);
}

struct PlaceRows {
    const uint2* rows;     // [row][column]
    const uint4* sources;  // [target][row of the slice]: a number among `rows`, or KEEP
    const u32* targets;    // band * stored + slice
    uint4* matrix;         // [strip][slice]
    u32 stored;            // slices in a strip
};

// Eight columns of four rows, which are a lane's k.
struct Quad {
    uint4 low, high;
    u32 kept;  // the bytes of a register whose rows stay as they are

    __device__ __forceinline__ Quad(const uint2* columns, uint4 sources) : kept(0) {
        const u32 numbers[] = {sources.x, sources.y, sources.z, sources.w};
        uint2 rows[4] = {};
        UNROLLED(k, 4) {
            if (numbers[k] == KEEP) {
                kept |= 0xffu << 8 * k;
            } else {
                rows[k] = load(columns + numbers[k] * (N / 8));
            }
        }
        low = {rows[0].x, rows[1].x, rows[2].x, rows[3].x};
        high = {rows[0].y, rows[1].y, rows[2].y, rows[3].y};
    }

    __device__ __forceinline__ u32 over(u32 old, u32 column) const {
        return (old & kept) | bytes_of(column < 4 ? low : high, column % 4);
    }
};

// A warp writes one slice. The grid is targets by runs of strips.
__global__ void __launch_bounds__(ARRANGE_THREADS) place_rows(PlaceRows job) {
    u32 strip = (blockIdx.y * ARRANGE_THREADS + threadIdx.x) / WARP;
    const uint2* columns = job.rows + strip * (STRIP / 8) + group();
    const uint4* sources = job.sources + blockIdx.x * (SLICE / 4) + member();
    const Quad first(columns, load(sources));
    const Quad second(columns, load(sources + 4));

    u32 target = load(job.targets + blockIdx.x);
    u64 slice = u64(target / job.stored * BAND_STRIPS + strip) * job.stored + target % job.stored;
    UNROLLED(f, FRAGMENTS) {
        uint4* to = job.matrix + slice * SLICE_SIZE + f * WARP + lane();
        uint4 a = first.kept | second.kept ? load(to) : uint4{};
        store(to, uint4{first.over(a.x, 2 * f), first.over(a.y, 2 * f + 1), second.over(a.z, 2 * f),
                        second.over(a.w, 2 * f + 1)});
    }
}

struct SplitPlanes {
    const uint4* words;  // [block of rows][query][row]
    uint2* planes;       // [slice][pair]
    u32 queries;
};

// A warp writes one pair for one slice. The grid is runs of slices by pairs.
__global__ void __launch_bounds__(ARRANGE_THREADS) split_planes(SplitPlanes job) {
    u32 slice = (blockIdx.x * ARRANGE_THREADS + threadIdx.x) / WARP, row = slice * SLICE;
    u32 query = 2 * blockIdx.y + group() / 4, plane = group() % 4;
    u64 word = (u64(row / BLOCK_ROWS) * job.queries + query) * BLOCK_ROWS + row % BLOCK_ROWS;
    uint2 b = {};
    if (query < job.queries) {
        b.x = bytes_of(load(job.words + word / 4 + member()), plane);
        b.y = bytes_of(load(job.words + word / 4 + 4 + member()), plane);
    }
    store(job.planes + (u64(slice) * gridDim.y + blockIdx.y) * WARP + place_of_b(group(), member()),
          b);
}
