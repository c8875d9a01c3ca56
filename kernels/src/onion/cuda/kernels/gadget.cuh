// Dcp. RNS reconstruction is a fixed-point sum over the limbs, whose leading bits are the digits.
#pragma once

#include "modular.cuh"

struct Gadget {
    u32 digits, bits;
    Factor cofactors[LIMBS];    // with 1/N, for the inverse NTT to apply
    u32 reciprocals[LIMBS][4];  // lowest word first
    u32 start[4];               // the rounding, and half the base in every digit
};

__constant__ Gadget GADGETS[] = GADGET_TABLE;

// x / Q for one coefficient, modulo 2^(32 * WORDS). The lowest word only guards the rounding.
template <u32 WORDS>
struct Fraction {
    u32 words[WORDS];

    __device__ __forceinline__ void start(const Gadget& gadget) {
#pragma unroll
        for (u32 w = 0; w < WORDS; w++) words[w] = gadget.start[w];
    }

    // `y` is the reduced residue times its cofactor.
    __device__ __forceinline__ void add(const Gadget& gadget, u32 limb, u32 y) {
        u64 carry = 0;
#pragma unroll
        for (u32 w = 0; w < WORDS; w++) {
            carry += u64(y) * gadget.reciprocals[limb][w] + words[w];
            words[w] = u32(carry);
            carry >>= 32;
        }
    }

    __device__ __forceinline__ u64 low_bits() const { return u64(words[2]) << 32 | words[1]; }
};

// All the digits that a tree node takes from one coefficient, in three registers.
struct Digits {
    u32 low, middle, high;

    // Subs decomposes one polynomial, whose digits take all three.
    __device__ __forceinline__ void take(const Fraction<4>& fraction) {
        low = fraction.words[1], middle = fraction.words[2], high = fraction.words[3];
    }

    // The external product decomposes two. The digits of `b` come first and then move up, and those
    // of `a` take their place.
    static_assert(SELECT_WIDTH > 32 && SELECT_WIDTH <= 48, "both fit, and meet in `middle`");
    static constexpr u32 OVERHANG = (1 << (SELECT_WIDTH - 32)) - 1;

    __device__ __forceinline__ void take(const Fraction<3>& fraction) {
        low = fraction.words[1], middle = (middle & ~OVERHANG) | (fraction.words[2] & OVERHANG);
    }

    __device__ __forceinline__ void move_up() {
        u64 bits = (u64(middle & OVERHANG) << 32 | low) << (SELECT_WIDTH - 32);
        middle = u32(bits), high = u32(bits >> 32);
    }

    // The fraction that was last taken, as far as its digits go, given its lowest word.
    template <class Sum>
    __device__ __forceinline__ Sum resume(u32 guard) const {
        Sum fraction = {{guard, low, middle}};
        if constexpr (sizeof(Sum) == sizeof(Fraction<4>)) fraction.words[3] = high;
        return fraction;
    }

    // The digit that starts at bit `at` of the word numbered `word`, in two's complement.
    __device__ __forceinline__ u32 digit(u32 word, u32 at, u32 bits) const {
        u32 first = word == 0 ? low : word == 1 ? middle : high, next = word == 0 ? middle : high;
        return (__funnelshift_r(first, next, at) & ((1 << bits) - 1)) - (1 << (bits - 1));
    }
};
