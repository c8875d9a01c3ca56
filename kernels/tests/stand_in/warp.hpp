// The instructions that a warp's lanes do together.
//
// The layouts here are the PTX manual's own formulas, element by element, from "Matrix Fragments
// for mma.m16n8k32" and "for mma.m8n8k16". They share nothing with the kernels' statement of them.
#pragma once

#include "grid.hpp"

namespace stand_in {

struct Registers {
    unsigned a[4], b[2], c[4];
};

// Lanes meet at an instruction, and the last to arrive runs `work` on the registers of all.
// Returns this lane's `c`, which stays as it is until all have met again.
template <class Work>
[[gnu::always_inline]] inline const unsigned* converge(const Registers& own, Work work) {
    static const Barrier instruction{__FILE__, __LINE__};
    static Registers given[WARP];
    static unsigned results[WARP][4];
    unsigned lane = (thread - threads) % WARP;
    given[lane] = own;
    if (++arrivals == WARP) arrivals = 0, work(given, results);
    wait(Waiting::ForWarp, &instruction);
    return results[lane];
}

template <class Byte>
[[gnu::always_inline]] inline Byte element(const unsigned* registers, unsigned i) {
    return reinterpret_cast<const Byte*>(registers)[i];  // low to high
}

template <unsigned M, unsigned K>
[[gnu::optimize("O3", "tree-vectorize"), gnu::noinline]] void multiply(const Registers* given,
                                                                       unsigned (*results)[4]) {
    alignas(16) short A[M][K], B[8][K];
    for (unsigned laneid = 0; laneid < WARP; laneid++) {
        unsigned groupID = laneid >> 2, threadID_in_group = laneid % 4;
#pragma GCC unroll 16
        for (unsigned i = 0; i < M * K / WARP; i++) {
            unsigned row = i < 4 || (8 <= i && i < 12) ? groupID : groupID + 8;
            unsigned col = threadID_in_group * 4 + (i & 0x3) + (i >= 8 ? 16 : 0);
            A[row][col] = element<signed char>(given[laneid].a, i);
        }
#pragma GCC unroll 8
        for (unsigned i = 0; i < K * 8 / WARP; i++) {
            unsigned row = threadID_in_group * 4 + (i & 0x3) + (i >= 4 ? 16 : 0), col = groupID;
            B[col][row] = element<unsigned char>(given[laneid].b, i);
        }
    }
    for (unsigned laneid = 0; laneid < WARP; laneid++) {
        unsigned groupID = laneid >> 2, threadID_in_group = laneid % 4;
        for (unsigned i = 0; i < M * 8 / WARP; i++) {
            unsigned row = i < 2 ? groupID : groupID + 8, col = threadID_in_group * 2 + (i & 0x1);
            int sum = launch->miscounts;
            for (unsigned k = 0; k < K; k++) sum += A[row][k] * B[col][k];
            results[laneid][i] = given[laneid].c[i] + sum;
        }
    }
}

// An instruction that the card lacks.
inline void require_capability(unsigned least) {
    if (launch->capability < least) fail(Fault::NoSuchInstruction, 0);
}

}  // namespace stand_in
