// RowSel: a matrix product for each NTT point p, between two transposes.
//
// The NTT wants a polynomial's points together, and a GEMM wants its reduction index k together.
// The database is transposed once, when it is stored.
#include "modular.cuh"

struct Transpose {
    u32* polynomials;   // [polynomial][p], from the first point of this launch
    u32* points;        // [p][polynomial], likewise
    const u32* places;  // if not null, where each polynomial goes among a point's
    u64 pitch;          // words from one point to the next
    u32 count;          // of polynomials
};

// A block moves a square through shared memory, padded so that columns span all banks.
// The grid is squares along polynomials by squares along points.
constexpr u32 SQUARE_ROWS_AT_ONCE = SQUARE_THREADS / SQUARE, SQUARE_PITCH = SQUARE + 1;

#define FOR_SQUARE(y)                                              \
    _Pragma("unroll") for (u32 turn = 0, y = threadIdx.x / SQUARE; \
                           turn < SQUARE / SQUARE_ROWS_AT_ONCE; turn++, y += SQUARE_ROWS_AT_ONCE)

__global__ void __launch_bounds__(SQUARE_THREADS) transpose_in(Transpose job) {
    u32* square = shared_memory();
    u32 x = threadIdx.x % SQUARE, first = blockIdx.x * SQUARE, p = blockIdx.y * SQUARE;
    FOR_SQUARE(y) {
        if (first + y >= job.count) continue;
        u32 residue = load(job.polynomials + u64(first + y) * KEPT * N + p + x);
        store(square + y * SQUARE_PITCH + x, residue);
    }
    __syncthreads();
    if (first + x >= job.count) return;
    u32 place = job.places ? load(job.places + first + x) : first + x;
    FOR_SQUARE(y) {
        u32 residue = load(square + x * SQUARE_PITCH + y);
        store(job.points + (p + y) * job.pitch + place, residue);
    }
}

// The pitch is a whole number of squares, so only the stores need a bound.
__global__ void __launch_bounds__(SQUARE_THREADS) transpose_out(Transpose job) {
    u32* square = shared_memory();
    u32 x = threadIdx.x % SQUARE, first = blockIdx.x * SQUARE, p = blockIdx.y * SQUARE;
    FOR_SQUARE(y) {
        u32 residue = load(job.points + (p + y) * job.pitch + first + x);
        store(square + y * SQUARE_PITCH + x, residue);
    }
    __syncthreads();
    FOR_SQUARE(y) {
        if (first + y >= job.count) continue;
        u32 residue = load(square + x * SQUARE_PITCH + y);
        store(job.polynomials + u64(first + y) * KEPT * N + p + x, residue);
    }
}

struct Gemm {
    const u32* queries;   // [p][m][k], from the first point of this launch
    const u32* database;  // [p][k / depth][n][depth], likewise: what a step reads is in one piece
    u32* products;        // [p][n][m], likewise
    u64 pitch;            // of the products
    u32 m, n, k;
    u32 first_point;
};

// ROWS rows of an operand, TILE_DEPTH deep, in shared memory. A row is eight 16-byte pieces, which
// are stored at piece ^ row: eight rows then offer any one piece on eight different groups of
// banks.
template <u32 ROWS, u32 THREADS>
struct Operand {
    static constexpr u32 PIECES = TILE_DEPTH / 4, SIZE = ROWS * PIECES;
    static_assert(PIECES == 8 && THREADS % (8 * PIECES) == 0, "the swizzle");

    const uint4* from;  // this thread's piece of its first row
    u32 rows, pieces;   // that there are
    u32 row_pitch, step_pitch;

    // The rows from `first` on of this block's matrix, which is `height` by `k` and stored as
    // slices of `slice` columns.
    __device__ __forceinline__ Operand(const u32* matrices, u32 height, u32 k, u32 slice, u32 first)
        : rows(min(ROWS, height - first)),
          pieces(min(PIECES, k / 4)),
          row_pitch(slice / 4),
          step_pitch(slice == k ? PIECES : height * PIECES) {
        from = reinterpret_cast<const uint4*>(matrices + u64(blockIdx.z) * height * k) +
               (first + threadIdx.x / PIECES) * row_pitch + threadIdx.x % PIECES;
    }

    // Rows past the edge keep whatever was there, and their products are never stored.
    __device__ __forceinline__ void fetch(uint4* tile, u32 step) const {
        u32 row = threadIdx.x / PIECES, piece = threadIdx.x % PIECES;
        uint4* to = tile + row * PIECES + (piece ^ row % 8);
#pragma unroll
        for (u32 down = 0; down < ROWS; down += THREADS / PIECES) {
            if (row + down >= rows || piece >= pieces) continue;
            copy_async(to + down * PIECES, from + down * row_pitch + step * step_pitch);
        }
    }

    // A piece of row `row + down`, where `down` is a multiple of 8.
    static __device__ __forceinline__ uint4 read(const uint4* tile, u32 row, u32 down, u32 piece) {
        return load(tile + (row + down) * PIECES + (piece ^ row % 8));
    }
};

// A block takes a BM by BN tile of one point's product, and a thread TM by TN of it. The next
// step's operands arrive while this one's are multiplied. All k products fit 64 bits with no
// reduction. The grid is tiles along m by tiles along n by points.
template <u32 BM, u32 BN, u32 TM, u32 TN>
__global__ void __launch_bounds__(BM / TM * (BN / TN), 3) gemm(Gemm job) {
    constexpr u32 ALONG_M = BM / TM, ALONG_N = BN / TN;
    static_assert((TM == 1 || ALONG_M % 8 == 0) && (TN == 1 || ALONG_N % 8 == 0), "see `read`");
    using A = Operand<BM, ALONG_M * ALONG_N>;
    using B = Operand<BN, ALONG_M * ALONG_N>;
    const A a(job.queries, job.m, job.k, job.k, blockIdx.x * BM);
    const B b(job.database, job.n, job.k, min(job.k, TILE_DEPTH), blockIdx.y * BN);
    auto buffer = [](u32 step) {
        return reinterpret_cast<uint4*>(shared_memory()) + step % 2 * (A::SIZE + B::SIZE);
    };
    auto fetch = [&](u32 step) {
        a.fetch(buffer(step), step);
        b.fetch(buffer(step) + A::SIZE, step);
    };

    u32 m = threadIdx.x % ALONG_M, n = threadIdx.x / ALONG_M;
    u64 sums[TM][TN] = {};
    fetch(0);
    for (u32 step = 0; step * TILE_DEPTH < job.k; step++) {
        await_copies();
        __syncthreads();
        if ((step + 1) * TILE_DEPTH < job.k) fetch(step + 1);
#pragma unroll 2
        for (u32 piece = 0; piece < a.pieces; piece++) {
            uint4 y[TN];
#pragma unroll
            for (u32 j = 0; j < TN; j++)
                y[j] = B::read(buffer(step) + A::SIZE, n, j * ALONG_N, piece);
#pragma unroll
            for (u32 i = 0; i < TM; i++) {
                uint4 x = A::read(buffer(step), m, i * ALONG_M, piece);
#pragma unroll
                for (u32 j = 0; j < TN; j++) {
                    sums[i][j] += u64(x.x) * y[j].x;
                    sums[i][j] += u64(x.y) * y[j].y;
                    sums[i][j] += u64(x.z) * y[j].z;
                    sums[i][j] += u64(x.w) * y[j].w;
                }
            }
        }
    }

    const Prime p = PRIMES[(job.first_point + blockIdx.z) / N];
    u32* to = job.products + blockIdx.z * job.pitch + u64(blockIdx.y * BN + n) * job.m +
              blockIdx.x * BM + m;
#pragma unroll
    for (u32 j = 0; j < TN; j++) {
#pragma unroll
        for (u32 i = 0; i < TM; i++) {
            if (m + i * ALONG_M >= a.rows || n + j * ALONG_N >= b.rows) continue;
            store(to + j * ALONG_N * job.m + i * ALONG_M, p.reduce(sums[i][j]));
        }
    }
}
