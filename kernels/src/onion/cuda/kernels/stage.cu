// The stage-level kernel: a block does whole tree nodes. The digits stay on the multiprocessor,
// packed, and each digit polynomial exists for one limb at a time, between its NTT and its
// multiplication.
//
// Two blocks fit a multiprocessor, so that one computes while the other waits at a barrier or for
// memory. That leaves a thread 64 registers.
#include "nodes.cuh"

// sm_70 lacks the uniform registers that this takes, and sm_75 the shared memory.
#if __CUDA_ARCH__ >= 800
constexpr u32 STAGE_BLOCKS = 2;
#else
constexpr u32 STAGE_BLOCKS = 1;
#endif

// The nodes that a block does in turn: one, or three of two neighbouring stages. What they pass one
// another is then still in the cache.
struct Subtree {
    Stage steps[3];
    u32 count;
};

// A limb of one half of a result, over 2^32. Each product is reduced at once, to save registers.
struct NarrowSums {
    Residues sums;

    // Each product adds between -q and q, and there are at most five.
    __device__ __forceinline__ NarrowSums(const Residues& seed, const Prime& p) {
        FOR_EACH(i) sums[i] = 8 * p.q + p.signed_montgomery(seed[i]);
    }

    __device__ __forceinline__ void add(const Residues& digit, const Residues& row,
                                        const Prime& p) {
        FOR_EACH(i) sums[i] += p.signed_montgomery(u64(digit[i]) * row[i]);
    }

    __device__ __forceinline__ Residues reduce(const Prime& p) const {
        Residues x;
        FOR_EACH(i) x[i] = p.trim(p.scale(sums[i], p.word));
        return x;
    }
};

// The digits of a thread's coefficients, as pairs of words. Those that shared memory has no room
// for stay in registers.
struct Stash {
    static constexpr u32 PAIRS = 3 * EACH / 2, SHARED = STASH_BYTES / sizeof(uint2) / LIMB_THREADS;
    uint2 held[PAIRS];

    static __device__ __forceinline__ uint2* place(u32 pair) {
        uint2* start = reinterpret_cast<uint2*>(shared_memory() + NTT_SHARED_BYTES / 4);
        return start + pair * LIMB_THREADS + thread_index();
    }

    __device__ __forceinline__ void put(const Each<Digits>& d) {
#pragma unroll
        for (u32 i = 0; i < EACH; i += 2) {
            held[i / 2] = {d[i].low, d[i + 1].low};
            held[(EACH + i) / 2] = {d[i].middle, d[i + 1].middle};
            held[EACH + i / 2] = {d[i].high, d[i + 1].high};
        }
#pragma unroll
        for (u32 pair = 0; pair < SHARED; pair++) store(place(pair), held[pair]);
    }

    __device__ __forceinline__ Each<Digits> get() const {
        u32 words[2 * PAIRS];
#pragma unroll
        for (u32 pair = 0; pair < PAIRS; pair++) {
            uint2 two = pair < SHARED ? load(place(pair)) : held[pair];
            words[2 * pair] = two.x, words[2 * pair + 1] = two.y;
        }
        Each<Digits> d;
        FOR_EACH(i) d[i] = {words[i], words[EACH + i], words[2 * EACH + i]};
        return d;
    }

    // A branch for each word that it may start in, so that only the words needed are loaded.
    __device__ __forceinline__ Residues digit(u32 j, u32 bits) const {
        Residues x = {};
#pragma unroll
        for (u32 word = 0; word < 3; word++) {
            if (j * bits / 32 != word) continue;
            Each<Digits> d = get();
            FOR_EACH(i) x[i] = d[i].digit(word, j * bits % 32, bits);
        }
        return x;
    }
};

// Dcp. The sums over the limbs grow in the places of the digits that they become.
template <class Kind>
__device__ __forceinline__ Stash decompose(const Kind& node, const Stage& stage) {
    using Sum = typename Kind::Sum;
    const Gadget& gadget = GADGETS[stage.gadget];
    Stash stash;
#pragma unroll
    for (u32 half = Kind::HALVES; half-- > 0;) {
        Each<Digits> digits = half + 1 == Kind::HALVES ? Each<Digits>{} : stash.get();
        Residues guards;
        Sum start;
        start.start(gadget);
        FOR_EACH(i) digits[i].move_up(), digits[i].take(start), guards[i] = start.words[0];
        stash.put(digits);
#pragma unroll 1
        for (u32 limb = 0; limb < Kind::L; limb++) {
            Residues x = intt(node.input(half, limb), limb, gadget.cofactors[limb], stage.tables);
            digits = stash.get();
            FOR_EACH(i) {
                Sum fraction = digits[i].template resume<Sum>(guards[i]);
                fraction.add(gadget, limb, x[i]);
                digits[i].take(fraction), guards[i] = fraction.words[0];
            }
            stash.put(digits);
        }
    }
    return stash;
}

template <class Kind>
__device__ __forceinline__ void run_node(const Stage& stage) {
    const Gadget& gadget = GADGETS[stage.gadget];
    const Kind node(stage, {blockIdx.x, blockIdx.y, blockIdx.z});
    const Stash stash = decompose(node, stage);

#pragma unroll 1
    for (u32 limb = 0; limb < Kind::L; limb++) {
        const Prime& p = PRIMES[limb];
        NarrowSums a(node.seed(0, limb), p), b(node.seed(1, limb), p);
#pragma unroll 1
        for (u32 j = 0; j < Kind::HALVES * gadget.digits; j++) {
            Residues x = stash.digit(j, gadget.bits);
            FOR_EACH(i) x[i] += p.q;
            x = ntt(x, limb, stage.tables);
            a.add(x, node.row(j, 0, limb), p);
            b.add(x, node.row(j, 1, limb), p);
        }
        node.output(0, limb, a.reduce(p));
        node.output(1, limb, b.reduce(p));
    }
    node.finish();
}

// A node reads a limb only some barriers after the last node wrote it, so none is needed between
// them. The grid is nodes by planes by queries.
template <class Kind>
__global__ void __launch_bounds__(LIMB_THREADS, STAGE_BLOCKS)
    fused_stage(const IN_PLACE Subtree job) {
#pragma unroll 1
    for (u32 step = 0; step < job.count; step++) {
        run_node<Kind>(job.steps[step]);
    }
}
