// Every access to global and shared memory goes through these functions, and all PTX is here. The
// tests' stand-in driver swaps this one file for a version that checks and counts them.
#pragma once

using u32 = unsigned;
using u64 = unsigned long long;

// Lets a kernel index its argument where it lies. Without it, the compiler may make a copy.
#if __CUDA_ARCH__ >= 700 && __CUDACC_VER_MAJOR__ >= 12
#define IN_PLACE __grid_constant__
#else
#define IN_PLACE
#endif

__device__ __forceinline__ u32* shared_memory() {
    extern __shared__ uint4 dynamic_shared[];
    return reinterpret_cast<u32*>(dynamic_shared);
}

// threadIdx.x, read afresh. What is worked out from it is then not kept in registers across loops.
__device__ __forceinline__ u32 thread_index() {
    u32 index;
    asm volatile("mov.u32 %0, %%tid.x;" : "=r"(index));
    __builtin_assume(index < 1024);
    return index;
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

// Ends a group of this thread's copies, which may be empty.
__device__ __forceinline__ void commit_copies() {
#if __CUDA_ARCH__ >= 800
    asm volatile("cp.async.commit_group;" ::: "memory");
#endif
}

// Waits for all such groups but the last few.
template <u32 LAST>
__device__ __forceinline__ void await_commits() {
#if __CUDA_ARCH__ >= 800
    asm volatile("cp.async.wait_group %0;" ::"n"(LAST) : "memory");
#endif
}

__device__ __forceinline__ void add_to(u32* to, u32 value) { atomicAdd(to, value); }

// These multiply signed bytes `a` by unsigned bytes `b`. Without .satfinite, their sums wrap.

__device__ __forceinline__ u32 dp4a(u32 a, u32 b, u32 c) {
#if __CUDA_ARCH__ >= 610
    asm("dp4a.s32.u32 %0, %1, %2, %0;" : "+r"(c) : "r"(a), "r"(b));
#else
    for (u32 shift = 0; shift < 32; shift += 8)
        c += (signed char)(a >> shift) * (b >> shift & 0xff);
#endif
    return c;
}

#if __CUDA_ARCH__ >= 750
__device__ __forceinline__ void mma_m8n8k16(u32& c0, u32& c1, u32 a, u32 b) {
    asm volatile("mma.sync.aligned.m8n8k16.row.col.s32.s8.u8.s32 {%0, %1}, {%2}, {%3}, {%0, %1};"
                 : "+r"(c0), "+r"(c1)
                 : "r"(a), "r"(b));
}
#else
__device__ void mma_m8n8k16(u32& c0, u32& c1, u32 a, u32 b);
#endif

#if __CUDA_ARCH__ >= 800
__device__ __forceinline__ void mma_m16n8k32(uint4& c, uint4 a, uint2 b) {
    asm volatile(
        "mma.sync.aligned.m16n8k32.row.col.s32.s8.u8.s32 "
        "{%0, %1, %2, %3}, {%4, %5, %6, %7}, {%8, %9}, {%0, %1, %2, %3};"
        : "+r"(c.x), "+r"(c.y), "+r"(c.z), "+r"(c.w)
        : "r"(a.x), "r"(a.y), "r"(a.z), "r"(a.w), "r"(b.x), "r"(b.y));
}
#else
__device__ void mma_m16n8k32(uint4& c, uint4 a, uint2 b);
#endif
