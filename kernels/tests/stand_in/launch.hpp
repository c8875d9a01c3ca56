// What the stand-in driver and a module of host-compiled kernels agree on.
#pragma once

#include <cstddef>
#include <cstdint>

namespace stand_in {

struct Dim3 {
    unsigned x, y, z;
};

// What a block may have without asking for more, and with, on the cards from sm_80 on that have
// least.
constexpr size_t UNASKED_SHARED_BYTES = 48 * 1024, MAX_SHARED_BYTES = 99 * 1024;

// A device address is a region number above an offset. It is not a valid host address, so the only
// way to memory is through a checked access, and no overrun can reach another allocation.
constexpr int OFFSET_BITS = 48;
constexpr uint64_t OFFSET_MASK = (uint64_t{1} << OFFSET_BITS) - 1;
constexpr size_t REGIONS = 1 << 16;
constexpr size_t SHARED_REGION = 1;

constexpr uint64_t region_address(uint64_t region) { return region << OFFSET_BITS; }
constexpr size_t region_of(uint64_t address) { return address >> OFFSET_BITS; }

// One device's view of a region. It is empty if the region is free or another device's.
struct Region {
    char* host;
    uint64_t bytes;
};

// SplitMix64.
struct Random {
    uint64_t state;

    uint64_t next() {
        uint64_t z = state += 0x9e3779b97f4a7c15;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        return z ^ z >> 31;
    }

    template <class T>
    void shuffle(T* items, size_t count) {
        for (size_t left = count; left > 1; left--) {
            size_t chosen = (next() >> 32) * left >> 32;
            T item = items[chosen];
            items[chosen] = items[left - 1];
            items[left - 1] = item;
        }
    }
};

// One memory access by one thread. `site` is the same for all accesses from one line of source.
struct Access {
    uint64_t site;
    uint64_t address;
    unsigned thread;
    unsigned bytes;
    bool writes;
};

enum class Fault { None, OutOfBounds, Misaligned, DivergentBarrier, NoSuchInstruction };

struct Launch {
    Dim3 grid, block;
    unsigned shared_bytes;
    const void* argument;
    Region* regions;
    uint64_t seed;
    const char* removed_barrier;  // "file:line", or empty
    void (*on_barrier)(const char* site);
    void (*on_access)(Access);  // if set, sees every access of one block
    bool every_block;           // or, if this is, every global one
    bool miscounts;
    unsigned capability;

    Fault fault;
    uint64_t fault_address;
};

// What a module exports for each kernel. A kernel takes one argument.
struct Kernel {
    const char* name;
    size_t argument_bytes;
    void (*run)(Launch&);
};

}  // namespace stand_in
