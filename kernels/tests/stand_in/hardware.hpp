// Takes the place of the kernels' hardware.cuh and of CUDA's built-in names.
#pragma once

#include <type_traits>

#include "warp.hpp"

#define __global__ static
#define __device__
#define __constant__ static
#define __forceinline__ inline __attribute__((always_inline))
#define __launch_bounds__(...)
#define IN_PLACE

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
__forceinline__ u32 __byte_perm(u32 low, u32 high, u32 picks) {
    u32 word = 0;
    for (u32 i = 0; i < 4; i++)
        word |= u32((u64{high} << 32 | low) >> 8 * (picks >> 4 * i & 7) & 0xff) << 8 * i;
    return word;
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
        unsigned group;
    } pending[64];
    unsigned count, commits;
};

static Copies copies[MAX_THREADS];

}  // namespace stand_in

__forceinline__ u32 thread_index() { return threadIdx.x; }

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
    mine.pending[mine.count++] = {target, value, mine.commits};
}

inline void await_copies() {
    auto& mine = stand_in::copies[stand_in::thread - stand_in::threads];
    for (unsigned i = 0; i < mine.count; i++) *mine.pending[i].target = mine.pending[i].value;
    mine.count = 0;
}

inline void commit_copies() { stand_in::copies[stand_in::thread - stand_in::threads].commits++; }

template <u32 LAST>
inline void await_commits() {
    auto& mine = stand_in::copies[stand_in::thread - stand_in::threads];
    unsigned left = 0;
    for (unsigned i = 0; i < mine.count; i++) {
        auto copy = mine.pending[i];
        if (mine.commits - copy.group > LAST) {
            *copy.target = copy.value;
        } else {
            mine.pending[left++] = copy;
        }
    }
    mine.count = left;
}

__forceinline__ void add_to(u32* to, u32 value, stand_in::Site site = {}) {
    *locate(to, site) += value;
}

__forceinline__ u32 dp4a(u32 a, u32 b, u32 c) {
    for (u32 shift = 0; shift < 32; shift += 8)
        c += (signed char)(a >> shift) * (b >> shift & 0xff);
    return c;
}

inline u32 __shfl_xor_sync(u32 lanes, u32 value, u32 mask) {
    if (lanes != ~0u) __builtin_trap();
    return *stand_in::converge({{value, mask}, {}, {}}, [](auto* given, auto* results) {
        for (u32 lane = 0; lane < 32; lane++)
            results[lane][0] = given[lane ^ given[lane].a[1]].a[0];
    });
}

inline void mma_m8n8k16(u32& c0, u32& c1, u32 a, u32 b) {
    stand_in::require_capability(75);
    auto* d = stand_in::converge({{a}, {b}, {c0, c1}},
                                 [](auto... all) { stand_in::multiply<8, 16>(all...); });
    c0 = d[0], c1 = d[1];
}

inline void mma_m16n8k32(uint4& c, uint4 a, uint2 b) {
    stand_in::require_capability(80);
    auto* d = stand_in::converge({{a.x, a.y, a.z, a.w}, {b.x, b.y}, {c.x, c.y, c.z, c.w}},
                                 [](auto... all) { stand_in::multiply<16, 32>(all...); });
    c = {d[0], d[1], d[2], d[3]};
}
