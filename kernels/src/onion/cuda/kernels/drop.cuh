// The change of modulus after ExpandQuery.
#pragma once

#include "ntt.cuh"

// Divides a polynomial by the last prime, rounding. Its other limbs are at `kept`, which may be
// `to`.
__device__ __forceinline__ void drop_last_limb(u32* to, const u32* kept, const u32* last,
                                               const Tables* tables) {
    u32 q = PRIMES[KEPT].q;
    Residues rest = intt(load_points(last), KEPT, PRIMES[KEPT].n_inverse, tables);
    FOR_EACH(i) rest[i] -= rest[i] > q / 2 ? q : 0;
#pragma unroll 1
    for (u32 limb = 0; limb < KEPT; limb++) {
        const Prime p = PRIMES[limb];
        Residues x;
        FOR_EACH(i) x[i] = rest[i] + p.q;
        x = ntt(x, limb, tables);
        Residues y = load_points(kept + limb * N);
        FOR_EACH(i) x[i] = p.trim(p.scale(y[i] + 14 * p.q - x[i], p.last_inverse));
        store_points(to + limb * N, x);
    }
}
