// The three kinds of tree node. Each is a gadget product, and they differ only at its ends:
//
//   input(half, limb)       a limb, below 2q, of a polynomial to decompose
//   seed(half, limb)        what the product is added to
//   output(half, limb, x)   takes a reduced limb of the result, and writes in place
//
// The stage-level and the operation-level kernels are both written against this interface.
#pragma once

#include "gadget.cuh"
#include "ntt.cuh"

// One stage of a tree, for a whole batch. Ciphertexts lie as [slot][plane][query][half][limb].
struct Stage {
    u32* ciphertexts;
    const Tables* tables;
    const u32* keys;       // the rows that multiply the digits, of the client in key slot 0
    const u32* key_slots;  // by query; null if that is the query's own number
    u32 key_stride;
    u32 gadget;
    u32 batch, planes;
    u32 nodes;     // per query
    u32 first;     // the slot of the first node
    u32 distance;  // from a node's slot to its other one
    u32 skipped;   // nodes of the batch that earlier launches have done
};

// A limb of one half of a result, unreduced: a seed and a few products below 2^60.
struct Sums {
    Each<u64> sums;

    __device__ __forceinline__ explicit Sums(const Residues& seed) {
        FOR_EACH(i) sums[i] = seed[i];
    }

    __device__ __forceinline__ void add(const Residues& digit, const Residues& row) {
        FOR_EACH(i) sums[i] += u64(digit[i]) * row[i];
    }

    __device__ __forceinline__ Residues reduce(u32 limb) const {
        Residues x;
        FOR_EACH(i) x[i] = PRIMES[limb].reduce(sums[i]);
        return x;
    }
};

template <u32 LIMB_COUNT, u32 HALF_COUNT>
struct Node {
    static constexpr u32 L = LIMB_COUNT;
    static constexpr u32 HALVES = HALF_COUNT;  // how many are decomposed
    static constexpr u32 POLY = L * N, CIPHERTEXT = 2 * POLY;
    using Sum = Fraction<HALVES == 1 ? 4 : 3>;

    const u32* rows;
    u32 *own, *other;

    // Neighbouring blocks serve the same query, and so find its keys in L2.
    __device__ __forceinline__ Node(const Stage& s, u32 block, u32 step) {
        u32 query = (s.skipped + block) / s.nodes, node = (s.skipped + block) % s.nodes;
        u64 key_slot = s.key_slots ? load(s.key_slots + query) : query;
        u64 slot = s.first + node / s.planes * step;
        rows = s.keys + key_slot * s.key_stride;
        own = s.ciphertexts + ((slot * s.planes + node % s.planes) * s.batch + query) * CIPHERTEXT;
        other = own + u64(s.distance) * s.planes * s.batch * CIPHERTEXT;
    }

    // Where a limb lies in a ciphertext.
    static __device__ __forceinline__ u32 at(u32 half, u32 limb) { return half * POLY + limb * N; }

    // A limb of the key's row for one digit.
    __device__ __forceinline__ Residues row(u32 digit, u32 half, u32 limb) const {
        return load_points(rows + digit * CIPHERTEXT + at(half, limb));
    }
};

// ExpandQuery: with image = Subs(own), own + image stays and (own - image) / X^distance is new.
struct Expand : Node<LIMBS, 1> {
    const u32 *plans, *shift;

    __device__ __forceinline__ Expand(const Stage& s, u32 block)
        : Node(s, block, 1),
          plans(s.tables->substitutions[s.gadget]),
          shift(s.tables->shifts[s.gadget][0]) {}

    __device__ __forceinline__ Residues input(u32 half, u32 limb) const {
        return load_substituted(own + at(half, limb), plans);
    }

    // This reads other threads' points, so a barrier must come before `output`.
    __device__ __forceinline__ Residues seed(u32 half, u32 limb) const {
        return half == 1 ? input(1, limb) : Residues{};
    }

    __device__ __forceinline__ void output(u32 half, u32 limb, const Residues& image) const {
        const Prime p = PRIMES[limb];
        Residues monomial = load_points(shift + limb * N);
        Residues x = load_points(own + at(half, limb)), sum, difference;
        FOR_EACH(i) {
            sum[i] = p.trim(x[i] + image[i]);
            difference[i] = p.montgomery(u64(x[i] + p.q - image[i]) * monomial[i]);
        }
        store_points(own + at(half, limb), sum);
        store_points(other + at(half, limb), difference);
    }
};

// Makes the row of an RGSW ciphertext that a leaf lacks: the leaf times minus the secret.
struct Convert : Node<LIMBS, 1> {
    __device__ __forceinline__ Convert(const Stage& s, u32 block) : Node(s, block, 1) {}

    __device__ __forceinline__ Residues input(u32 half, u32 limb) const {
        return load_points(own + at(half, limb));
    }

    __device__ __forceinline__ Residues seed(u32 half, u32 limb) const {
        return half == 0 ? input(1, limb) : Residues{};
    }

    __device__ __forceinline__ void output(u32 half, u32 limb, const Residues& x) const {
        store_points(other + at(half, limb), x);
    }
};

// ColTor: own + bit * (other - own), by an external product.
struct ColTor : Node<KEPT, 2> {
    __device__ __forceinline__ ColTor(const Stage& s, u32 block) : Node(s, block, 2 * s.distance) {}

    __device__ __forceinline__ Residues input(u32 half, u32 limb) const {
        Residues left = seed(half, limb), right = load_points(other + at(half, limb));
        FOR_EACH(i) right[i] += PRIMES[limb].q - left[i];
        return right;
    }

    __device__ __forceinline__ Residues seed(u32 half, u32 limb) const {
        return load_points(own + at(half, limb));
    }

    __device__ __forceinline__ void output(u32 half, u32 limb, const Residues& x) const {
        store_points(own + at(half, limb), x);
    }
};
