// Arithmetic modulo a prime below 2^28. A word holds 16q, so most results are left unreduced.
#pragma once

#include "hardware.cuh"
#include "params.cuh"

// A constant and floor(constant * 2^32 / q), for Shoup's multiplication.
struct Factor {
    u32 value, quotient;
};

struct Prime {
    u32 q;
    u32 q_inverse;        // modulo 2^32
    u32 reciprocal;       // floor(2^32 / q)
    Factor word;          // 2^32
    u32 minus_half_word;  // -2^31
    Factor n_inverse;
    Factor last_inverse;  // of the prime that is dropped

    // x < 2q to below q.
    __device__ __forceinline__ u32 trim(u32 x) const { return min(x, x - q); }

    // x < 4q to below 2q.
    __device__ __forceinline__ u32 halve(u32 x) const { return min(x, x - 2 * q); }

    // Any x to below 2q.
    __device__ __forceinline__ u32 shrink(u32 x) const { return x - __umulhi(x, reciprocal) * q; }

    // x * factor below 2q, for any x.
    __device__ __forceinline__ u32 scale(u32 x, Factor factor) const {
        return x * factor.value - __umulhi(x, factor.quotient) * q;
    }

    // x / 2^32 between -q and q, for x < 16q^2.
    __device__ __forceinline__ u32 signed_montgomery(u64 x) const {
        return u32(x >> 32) - __umulhi(u32(x) * q_inverse, q);
    }

    // The same below q.
    __device__ __forceinline__ u32 montgomery(u64 x) const {
        u32 difference = signed_montgomery(x);
        return min(difference, difference + q);
    }

    // Any x to below q.
    __device__ __forceinline__ u32 reduce(u64 x) const {
        return trim(halve(scale(u32(x >> 32), word) + shrink(u32(x))));
    }
};

__constant__ Prime PRIMES[LIMBS] = PRIME_TABLE;
