// The NTT of one limb by one block: four radix-8 passes in registers, with three exchanges through
// shared memory between them. The last exchange stays within a warp.
//
// All use one buffer. Within a transform, a thread writes only to places that its warp has just
// read, so a barrier before the first exchange is enough for one transform to follow another.
#pragma once

#include "limb.cuh"

// Twiddles by butterfly group. Pass p has groups 8^p to 2 * 8^p - 1, and group g uses entry g of
// the usual bit-reversed table, then entries 2g and 2g + 1, then 4g to 4g + 3.
struct Roots {
    uint2 first[N / 4];
    uint4 second[N / 4], third[2][N / 4];
};

struct Tables {
    Roots forward[LIMBS], inverse[LIMBS];
    u32 shifts[EXPAND_STAGES][LIMBS][N];  // X^(-2^stage), times 2^32
    u32 substitutions[EXPAND_STAGES][LIMB_THREADS];
};

struct Twiddles {
    Factor first, second[2], third[4];

    __device__ __forceinline__ Twiddles(const Roots* roots, u32 pass) {
        u32 group = (1 << 3 * pass) + (thread_index() >> 3 * (3 - pass));
        uint2 one = load(roots->first + group);
        uint4 two = load(roots->second + group);
        uint4 low = load(roots->third[0] + group);
        uint4 high = load(roots->third[1] + group);
        first = {one.x, one.y};
        second[0] = {two.x, two.y}, second[1] = {two.z, two.w};
        third[0] = {low.x, low.y}, third[1] = {low.z, low.w};
        third[2] = {high.x, high.y}, third[3] = {high.z, high.w};
    }

    __device__ __forceinline__ Factor of(u32 width, u32 i) const {
        return width == 4 ? first : width == 2 ? second[i / 4] : third[i / 2];
    }
};

// Where a thread's residues lie in shared memory during one side of an exchange.
struct Places {
    u32* first;
    u32 stride;

    __device__ __forceinline__ void put(const Residues& x) const {
        store_strided(first, stride, x);
    }
    __device__ __forceinline__ Residues get() const { return load_strided(first, stride); }
};

// Rows of 64 words are padded to 72, and rows of 8 to 9, which leaves no bank conflicts.
struct Exchanges {
    static_assert(NTT_SHARED_BYTES == 4 * (N / 64 * 72), "the buffer");
    u32 t = thread_index();
    u32* padded = shared_memory();

    Places after0{padded + t / 64 * 72 + t % 64, 576};
    Places around1{padded + t / 64 * 576 + t % 64, 72}, before2{padded + t / 8 * 72 + t % 8, 8};
    Places after2{before2.first, 9}, before3{padded + t / 8 * 72 + t % 8 * 9, 1};
};

// Three Cooley-Tukey layers. Each adds 2q to the bound.
__device__ __forceinline__ void forward_pass(Residues& x, const Twiddles& w, const Prime& p) {
#pragma unroll
    for (u32 width = 4; width > 0; width /= 2) {
        FOR_EACH(i) {
            if (i & width) continue;
            u32 product = p.scale(x[i + width], w.of(width, i));
            x[i + width] = x[i] + 2 * p.q - product;
            x[i] += product;
        }
    }
}

// Three Gentleman-Sande layers, from below 2q to below 16q.
__device__ __forceinline__ void inverse_pass(Residues& x, const Twiddles& w, const Prime& p) {
#pragma unroll
    for (u32 width = 1; width <= 4; width *= 2) {
        FOR_EACH(i) {
            if (i & width) continue;
            u32 difference = x[i] + 2 * width * p.q - x[i + width];
            x[i] += x[i + width];
            x[i + width] = p.scale(difference, w.of(width, i));
        }
    }
}

// What an inverse pass leaves, to below 2q: only its sums have grown.
__device__ __forceinline__ Residues shrink_sums(Residues x, const Prime& p) {
    x[0] = p.shrink(x[0]), x[1] = p.shrink(x[1]);
    x[2] = p.halve(x[2]), x[3] = p.halve(x[3]);
    return x;
}

// Coefficients below 4q to points below 14q.
__device__ __forceinline__ Residues ntt(Residues x, u32 limb, const Tables* tables) {
    const Prime p = PRIMES[limb];
    const Roots* roots = tables->forward + limb;
    const Exchanges places;

    forward_pass(x, Twiddles(roots, 0), p);
    __syncthreads();
    places.after0.put(x);
    __syncthreads();
    x = places.around1.get();

    forward_pass(x, Twiddles(roots, 1), p);
    places.around1.put(x);
    __syncthreads();
    x = places.before2.get();

    // The bound is now 16q. The other four are multiplied first, which takes any word.
    FOR_EACH(i) x[i] = i < 4 ? p.shrink(x[i]) : x[i];
    forward_pass(x, Twiddles(roots, 2), p);
    __syncwarp();
    places.after2.put(x);
    __syncwarp();
    x = places.before3.get();

    forward_pass(x, Twiddles(roots, 3), p);
    return x;
}

// Points below 2q to reduced coefficients, times N * `factor`.
__device__ __forceinline__ Residues intt(Residues x, u32 limb, Factor factor,
                                         const Tables* tables) {
    const Prime p = PRIMES[limb];
    const Roots* roots = tables->inverse + limb;
    const Exchanges places;

    inverse_pass(x, Twiddles(roots, 3), p);
    __syncthreads();
    places.before3.put(shrink_sums(x, p));
    __syncwarp();
    x = places.after2.get();

    inverse_pass(x, Twiddles(roots, 2), p);
    __syncwarp();
    places.before2.put(shrink_sums(x, p));
    __syncthreads();
    x = places.around1.get();

    inverse_pass(x, Twiddles(roots, 1), p);
    places.around1.put(shrink_sums(x, p));
    __syncthreads();
    x = places.after0.get();

    inverse_pass(x, Twiddles(roots, 0), p);
    FOR_EACH(i) x[i] = p.trim(p.scale(x[i], factor));
    return x;
}
