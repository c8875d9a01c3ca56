// Every access to global and shared memory goes through these functions. The tests' stand-in
// driver swaps this one file for a version that checks and counts them.
#pragma once

using u32 = unsigned;
using u64 = unsigned long long;

__device__ __forceinline__ u32* shared_memory() {
    extern __shared__ uint4 dynamic_shared[];
    return reinterpret_cast<u32*>(dynamic_shared);
}

// Not __ldg, even for constant data. The compiler may move that across barriers, and then hoists a
// whole NTT's twiddles out of the loop over digits, spills, and delays the keys' prefetch.
template <class T>
__device__ __forceinline__ T load(const T* from) {
    return *from;
}

template <class T>
__device__ __forceinline__ void store(T* to, T value) {
    *to = value;
}

// From global to shared memory, past the registers and L1.
__device__ __forceinline__ void copy_async(uint4* to, const uint4* from) {
#if __CUDA_ARCH__ >= 800
    asm volatile("cp.async.cg.shared.global [%0], [%1], 16;"
                 :
                 : "r"(u32(__cvta_generic_to_shared(to))), "l"(__cvta_generic_to_global(from))
                 : "memory");
#else
    *to = *from;
#endif
}

// Waits for this thread's copies. Other threads see them after a barrier.
__device__ __forceinline__ void await_copies() {
#if __CUDA_ARCH__ >= 800
    asm volatile("cp.async.wait_all;" ::: "memory");
#endif
}
