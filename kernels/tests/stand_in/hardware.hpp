// Takes the place of the kernels' hardware.cuh and of CUDA's built-in names.
#pragma once

#include <type_traits>

#include "grid.hpp"

#define __global__ static
#define __device__
#define __constant__ static
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)

#define STAND_IN_BARRIER(reason)                              \
    do {                                                      \
        static stand_in::Barrier barrier{__FILE__, __LINE__}; \
        stand_in::meet(barrier, stand_in::Waiting::reason);   \
    } while (0)
#define __syncthreads() STAND_IN_BARRIER(ForBlock)
#define __syncwarp() STAND_IN_BARRIER(ForWarp)

using u32 = unsigned;
using u64 = unsigned long long;

struct alignas(8) uint2 {
    u32 x, y;
};

struct alignas(16) uint4 {
    u32 x, y, z, w;
};

__forceinline__ u32 min(u32 a, u32 b) { return a < b ? a : b; }
__forceinline__ u32 __umulhi(u32 a, u32 b) { return u64{a} * b >> 32; }
__forceinline__ u32 __funnelshift_r(u32 low, u32 high, u32 shift) {
    return (u64{high} << 32 | low) >> (shift & 31);
}

namespace stand_in {

struct Site {
    const char* file;
    int line;

    Site(const char* file = __builtin_FILE(), int line = __builtin_LINE())
        : file(file), line(line) {}
};

[[gnu::cold, gnu::noinline]] inline char* locate_slowly(uint64_t address, unsigned bytes,
                                                        bool writes, Site site) {
    Region region = launch->regions[region_of(address)];
    if (address % bytes) fail(Fault::Misaligned, address);
    if ((address & OFFSET_MASK) + bytes > region.bytes) fail(Fault::OutOfBounds, address);
    uint64_t place = reinterpret_cast<uint64_t>(site.file) << 16 | site.line;
    launch->on_access({place, address, unsigned(thread - threads), bytes, writes});
    return region.host + (address & OFFSET_MASK);
}

// The host memory behind a device pointer.
template <class T>
__forceinline__ T* locate(T* pointer, Site site) {
    auto address = reinterpret_cast<uint64_t>(pointer);
    if (uint64_t offset = address - region_address(SHARED_REGION);
        __builtin_expect(offset < plain_shared_bytes && offset % sizeof(T) == 0, sizeof(T) == 4)) {
        return reinterpret_cast<T*>(shared + offset);
    }
    Region region = regions[region_of(address)];
    uint64_t offset = address & OFFSET_MASK;
    if (offset + sizeof(T) <= region.bytes && offset % sizeof(T) == 0) {
        return reinterpret_cast<T*>(region.host + offset);
    }
    return reinterpret_cast<T*>(locate_slowly(address, sizeof(T), !std::is_const_v<T>, site));
}

// A thread's asynchronous copies. Each spoils its target at once and lands only when awaited.
struct Copies {
    struct {
        uint4* target;
        uint4 value;
    } pending[32];
    unsigned count;
};

static Copies copies[MAX_THREADS];

}  // namespace stand_in

__forceinline__ u32* shared_memory() {
    return reinterpret_cast<u32*>(stand_in::region_address(stand_in::SHARED_REGION));
}

template <class T>
__forceinline__ T load(const T* from, stand_in::Site site = {}) {
    return *locate(from, site);
}

template <class T>
__forceinline__ void store(T* to, T value, stand_in::Site site = {}) {
    *locate(to, site) = value;
}

inline void copy_async(uint4* to, const uint4* from, stand_in::Site site = {}) {
    auto& mine = stand_in::copies[stand_in::thread - stand_in::threads];
    if (mine.count == sizeof mine.pending / sizeof *mine.pending) __builtin_trap();
    uint4 value = *locate(from, site), *target = locate(to, site);
    *target = {~value.x, ~value.y, ~value.z, ~value.w};
    mine.pending[mine.count++] = {target, value};
}

inline void await_copies() {
    auto& mine = stand_in::copies[stand_in::thread - stand_in::threads];
    for (unsigned i = 0; i < mine.count; i++) *mine.pending[i].target = mine.pending[i].value;
    mine.count = 0;
}
