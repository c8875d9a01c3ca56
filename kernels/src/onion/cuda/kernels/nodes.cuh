// The three kinds of tree node. Each is a gadget product, and they differ only at its ends:
//
//   input(half, limb)       a limb, below 2q, of a polynomial to decompose
//   seed(half, limb)        what the product is added to
//   output(half, limb, x)   takes a reduced limb of the result, and writes in place
//   finish()                what a stage-level block does after its last output
//
// The stage-level and the operation-level kernels are both written against this interface.
#pragma once

#include "drop.cuh"
#include "gadget.cuh"

// One stage of a tree, for a whole batch. Ciphertexts lie as [slot][plane][query][half][limb].
struct Stage {
    u32* ciphertexts;
    const Tables* tables;
    const u32* keys;       // the rows that multiply the digits, of the client in key slot 0
    const u32* key_slots;  // by query; ColTor has none, since its keys come with the query
    u32* leaves;           // RowSel's rows, as [query][half][row]
    u32 key_stride;
    u32 gadget;
    u32 batch, planes;
    u32 nodes;       // per query and plane
    u32 first;       // the slot of the first node
    u32 stride;      // from there to the next's
    u32 distance;    // from a node's slot to its other one
    u32 first_leaf;  // from this slot on, both results of a node are RowSel's rows
};

// A node of the batch. Neighbouring blocks serve the same query, and so find its keys in L2.
struct Position {
    u32 node, plane, query;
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
    u32 query, slot;

    __device__ __forceinline__ Node(const Stage& s, Position position)
        : query(position.query), slot(s.first + position.node * s.stride) {
        u64 key_slot = HALVES == 1 ? load(s.key_slots + query) : query;
        rows = s.keys + key_slot * s.key_stride;
        own = s.ciphertexts +
              ((u64(slot) * s.planes + position.plane) * s.batch + query) * CIPHERTEXT;
        other = own + u64(s.distance) * s.planes * s.batch * CIPHERTEXT;
    }

    // Where a limb lies in a ciphertext.
    static __device__ __forceinline__ u32 at(u32 half, u32 limb) { return half * POLY + limb * N; }

    // A limb of the key's row for one digit.
    __device__ __forceinline__ Residues row(u32 digit, u32 half, u32 limb) const {
        return load_points(rows + digit * CIPHERTEXT + at(half, limb));
    }

    __device__ __forceinline__ void finish() const {}
};

// ExpandQuery: with image = Subs(own), own + image stays and (own - image) / X^distance is new.
// Leaves go straight to their places among RowSel's rows, and lose their last limb there.
struct Expand : Node<LIMBS, 1> {
    const Stage& s;

    __device__ __forceinline__ Expand(const Stage& s, Position position)
        : Node(s, position), s(s) {}

    __device__ __forceinline__ Residues input(u32 half, u32 limb) const {
        return load_substituted(own + at(half, limb), s.tables->substitutions[s.gadget]);
    }

    // Where a limb of one of its two results goes. A leaf's last limb waits in a limb of `own`
    // that is no longer needed.
    __device__ __forceinline__ u32* place(u32 child, u32 half, u32 limb) const {
        if (slot < s.first_leaf) return (child ? other : own) + at(half, limb);
        if (limb == KEPT) return own + at(half, child ? 0 : KEPT);
        u32 row = ((query * 2 + half) * 2 + child) * s.distance + slot;
        return s.leaves + (u64(row) * KEPT + limb) * N;
    }

    // This reads other threads' points, so a barrier must come before `output`.
    __device__ __forceinline__ Residues seed(u32 half, u32 limb) const {
        return half == 1 ? input(1, limb) : Residues{};
    }

    __device__ __forceinline__ void output(u32 half, u32 limb, const Residues& image) const {
        const Prime p = PRIMES[limb];
        Residues monomial = load_points(s.tables->shifts[s.gadget][limb]);
        Residues x = load_points(own + at(half, limb)), sum, difference;
        FOR_EACH(i) {
            sum[i] = p.trim(x[i] + image[i]);
            difference[i] = p.montgomery(u64(x[i] + p.q - image[i]) * monomial[i]);
        }
        store_points(place(0, half, limb), sum);
        store_points(place(1, half, limb), difference);
    }

    __device__ __forceinline__ void finish() const {
#pragma unroll 1
        for (u32 poly = 0; poly < 4 && slot >= s.first_leaf; poly++) {
            u32* leaf = place(poly / 2, poly % 2, 0);
            drop_last_limb(leaf, leaf, place(poly / 2, poly % 2, KEPT), s.tables);
        }
    }
};

// Makes the row of an RGSW ciphertext that a leaf lacks: the leaf times minus the secret.
struct Convert : Node<LIMBS, 1> {
    __device__ __forceinline__ Convert(const Stage& s, Position position) : Node(s, position) {}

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
    __device__ __forceinline__ ColTor(const Stage& s, Position position) : Node(s, position) {}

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
