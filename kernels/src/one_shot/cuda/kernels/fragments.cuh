// Which lane of a warp holds which bytes, after "Matrix Fragments for mma.m16n8k32" in the PTX
// manual. Memory is in the same order, so an operand is one load.
//
// The instruction adds A (16 x 32, signed) times B (32 x 8, unsigned) to C (16 x 8). Lane
// 4 * group + member holds, with k from 4 * member to 4 * member + 3 in the bytes of a register:
//
//   A   x: [group][k]   y: [group + 8][k]   z: [group][16 + k]   w: [group + 8][16 + k]
//   B   x: [k][group]   y: [16 + k][group]
//   C   x, y: [group][2 * member], and the next   z, w: the same of [group + 8]
//
// Here k is a row of the database. A *slice* is 32 rows of a *strip* of 64 columns, as four As: in
// the one numbered f, `group` is column 8 * group + 2 * f, and `group + 8` the next. B is a *pair*
// of queries, each as the four byte planes of its words.
#pragma once

#include "hardware.cuh"
#include "params.cuh"

constexpr u32 WARP = 32, FRAGMENTS = STRIP / 16, BAND_STRIPS = N / STRIP;
// In 16-byte pieces.
constexpr u32 SLICE_SIZE = FRAGMENTS * WARP, PAIR_SIZE = WARP / 2;
static_assert(SLICE == 32 && STRIP == 64, "the shape of the instruction, four times");

#define UNROLLED(i, count) _Pragma("unroll") for (u32 i = 0; i < (count); i++)

__device__ __forceinline__ u32 lane() { return threadIdx.x % WARP; }
__device__ __forceinline__ u32 group() { return lane() / 4; }
__device__ __forceinline__ u32 member() { return lane() % 4; }

// Where a lane's B lies in a pair, in 8-byte pieces. Neighbouring groups lie side by side for dp4a,
// and the rest is arranged so that neither way to read them has bank conflicts.
__device__ __forceinline__ u32 place_of_b(u32 group, u32 member) {
    return group / 4 * 16 + (member ^ group / 4) * 4 + group % 4;
}

// Each of these adds a slice times PAIRS pairs, all in shared memory, to the warp's Cs.

template <class Instruction>
struct TensorCores {
    template <u32 PAIRS>
    static __device__ __forceinline__ void add(uint4 (&c)[PAIRS][FRAGMENTS], const uint4* slice,
                                               const uint4* pairs) {
        const uint2* own = reinterpret_cast<const uint2*>(pairs) + place_of_b(group(), member());
        uint4 a[FRAGMENTS];
        UNROLLED(f, FRAGMENTS) a[f] = load(slice + f * WARP + lane());
        UNROLLED(p, PAIRS) {
            uint2 b = load(own + p * WARP);
            UNROLLED(f, FRAGMENTS) Instruction::multiply(c[p][f], a[f], b);
        }
    }
};

struct Ampere : TensorCores<Ampere> {
    static __device__ __forceinline__ void multiply(uint4& c, uint4 a, uint2 b) {
        mma_m16n8k32(c, a, b);
    }
};

// sm_75 has only m8n8k16, whose operands are one register each of those above.
struct Turing : TensorCores<Turing> {
    static __device__ __forceinline__ void multiply(uint4& c, uint4 a, uint2 b) {
        mma_m8n8k16(c.x, c.y, a.x, b.x);
        mma_m8n8k16(c.z, c.w, a.y, b.x);
        mma_m8n8k16(c.x, c.y, a.z, b.y);
        mma_m8n8k16(c.z, c.w, a.w, b.y);
    }
};

// Without tensor cores, a lane reads for itself all that its part of C depends on.
struct Dp4a {
    template <u32 PAIRS>
    static __device__ __forceinline__ void add(uint4 (&c)[PAIRS][FRAGMENTS], const uint4* slice,
                                               const uint4* pairs) {
#pragma unroll 1
        for (u32 other = 0; other < 4; other++) {
            uint4 a[FRAGMENTS];
            UNROLLED(f, FRAGMENTS) a[f] = load(slice + f * WARP + 4 * group() + other);
            UNROLLED(p, PAIRS) {
                uint4 b = load(pairs + p * PAIR_SIZE + place_of_b(2 * member(), other) / 2);
                UNROLLED(f, FRAGMENTS) {
                    uint4& sum = c[p][f];
                    sum.x = dp4a(a[f].z, b.y, dp4a(a[f].x, b.x, sum.x));
                    sum.y = dp4a(a[f].z, b.w, dp4a(a[f].x, b.z, sum.y));
                    sum.z = dp4a(a[f].w, b.y, dp4a(a[f].y, b.x, sum.z));
                    sum.w = dp4a(a[f].w, b.w, dp4a(a[f].y, b.z, sum.w));
                }
            }
        }
    }
};

// Puts the planes of a C together again. The lane gets the word of query `member / 2` of the pair,
// for row `group + 8 * (member % 2)`.
__device__ __forceinline__ u32 join_planes(uint4 c) {
    u32 upper = c.x + (c.y << 8), lower = c.z + (c.w << 8);
    bool high = member() % 2;
    u32 other = __shfl_xor_sync(~0u, high ? upper : lower, 1);
    return high ? other + (lower << 16) : upper + (other << 16);
}
