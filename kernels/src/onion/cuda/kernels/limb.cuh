// A limb in the registers of a block: 512 threads with 8 residues each.
//
// In coefficient form, thread t has coefficients t, t + 512, ... In NTT form it has points
// 8t to 8t + 7, and memory holds all threads' first four points before all their last four, so that
// a warp moves whole lines in 16-byte pieces. The host uploads points in that order.
#pragma once

#include "modular.cuh"

constexpr u32 EACH = N / LIMB_THREADS;
static_assert(EACH == 8, "the NTT is four passes of radix 8");

template <class T>
struct Each {
    T at[EACH];

    __device__ __forceinline__ T& operator[](u32 i) { return at[i]; }
    __device__ __forceinline__ const T& operator[](u32 i) const { return at[i]; }
};

using Residues = Each<u32>;

#define FOR_EACH(i) _Pragma("unroll") for (u32 i = 0; i < EACH; i++)

__device__ __forceinline__ Residues load_strided(const u32* from, u32 stride) {
    Residues x;
    FOR_EACH(i) x[i] = load(from + i * stride);
    return x;
}

__device__ __forceinline__ void store_strided(u32* to, u32 stride, const Residues& x) {
    FOR_EACH(i) store(to + i * stride, x[i]);
}

__device__ __forceinline__ Residues load_points(const u32* limb, u32 thread = thread_index()) {
    const uint4* from = reinterpret_cast<const uint4*>(limb) + thread;
    uint4 low = load(from), high = load(from + LIMB_THREADS);
    return {{low.x, low.y, low.z, low.w, high.x, high.y, high.z, high.w}};
}

__device__ __forceinline__ void store_points(u32* limb, const Residues& x) {
    uint4* to = reinterpret_cast<uint4*>(limb) + thread_index();
    store(to, uint4{x[0], x[1], x[2], x[3]});
    store(to + LIMB_THREADS, uint4{x[4], x[5], x[6], x[7]});
}

// Swaps neighbouring runs of WIDTH residues, each pair of runs by its own bit of `plan`.
template <u32 WIDTH>
__device__ __forceinline__ Residues swap_runs(const Residues& x, u32 plan) {
    Residues swapped;
    FOR_EACH(i) swapped[i] = plan & 1 << (EACH + i) / (2 * WIDTH) ? x[i ^ WIDTH] : x[i];
    return swapped;
}

// X -> X^(N / 2^stage + 1), which permutes NTT points. Each bit of a point's source depends only on
// that bit and higher ones, so a thread takes all its points from one other thread, a warp from one
// other warp, and three layers of swaps put them in order. A thread's plan has those swaps in its
// low byte, and the other thread above it.
__device__ __forceinline__ Residues load_substituted(const u32* limb, const u32* plans) {
    u32 plan = load(plans + thread_index());
    return swap_runs<1>(swap_runs<2>(swap_runs<4>(load_points(limb, plan >> 8), plan), plan), plan);
}
