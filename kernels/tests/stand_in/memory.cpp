// Device memory, pinned host memory, and copies.
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstring>

#include "driver.hpp"

namespace stand_in {

constexpr size_t GARBAGE_BYTES = 4 << 20;

static std::vector<Device*> owners(SHARED_REGION + 1);  // by region; numbers are never reused
static std::map<const char*, size_t> pinned;

static uint64_t capacity() { return setting("STAND_IN_MEMORY", uint64_t{8} << 30); }

static size_t mapped_bytes(size_t bytes) {
    return (bytes + GARBAGE_BYTES - 1) / GARBAGE_BYTES * GARBAGE_BYTES;
}

// Private views of one random file, so that memory never touched costs nothing.
static char* map_garbage(size_t bytes) {
    static int file = [] {
        std::vector<uint64_t> words(GARBAGE_BYTES / 8);
        for (auto& word : words) word = chance.next();
        int created = memfd_create("garbage", MFD_CLOEXEC);
        require(write(created, words.data(), GARBAGE_BYTES) == GARBAGE_BYTES, OUT_OF_MEMORY,
                "memfd");
        return created;
    }();
    int flags = MAP_PRIVATE | MAP_NORESERVE;
    void* start = mmap(nullptr, mapped_bytes(bytes), PROT_NONE, flags | MAP_ANONYMOUS, -1, 0);
    require(start != MAP_FAILED, OUT_OF_MEMORY, "the host is out of address space");
    for (size_t at = 0; at < bytes; at += GARBAGE_BYTES) {
        void* part = static_cast<char*>(start) + at;
        part = mmap(part, GARBAGE_BYTES, PROT_READ | PROT_WRITE, flags | MAP_FIXED, file, 0);
        require(part != MAP_FAILED, OUT_OF_MEMORY, "the host is out of mappings");
    }
    return static_cast<char*>(start);
}

std::string describe_address(const Device& device, uint64_t address) {
    size_t region = region_of(address);
    std::string offset = "offset " + std::to_string(address & OFFSET_MASK);
    if (region == SHARED_REGION) return offset + " of shared memory";
    const Device* owner = region < owners.size() ? owners[region] : nullptr;
    if (!owner) return "an address in no allocation";
    if (owner != &device) return "memory of device " + std::to_string(owner->ordinal);
    return offset + " of an allocation of " + std::to_string(device.regions[region].bytes);
}

char* locate(Device& device, uint64_t address, size_t bytes) {
    Region region = device.regions[region_of(address)];
    if (!region.host || (address & OFFSET_MASK) + bytes > region.bytes) {
        throw Refusal{INVALID_VALUE, "device " + std::to_string(device.ordinal) + " cannot copy " +
                                         std::to_string(bytes) + " bytes at " +
                                         describe_address(device, address)};
    }
    return region.host + (address & OFFSET_MASK);
}

static bool is_pinned(const char* start, size_t bytes) {
    auto next = pinned.upper_bound(start);
    if (next == pinned.begin()) return false;
    auto [base, length] = *--next;
    if (start >= base + length) return false;
    require(start + bytes <= base + length, INVALID_VALUE, "a copy overruns pinned memory");
    return true;
}

// Whole pages of zeros are mapped, not written, so that a database of gigabytes costs nothing.
static void fill(char* start, unsigned char value, size_t bytes) {
    size_t page = getpagesize();
    size_t mapped = value == 0 && uintptr_t(start) % page == 0 ? bytes / page * page : 0;
    int flags = MAP_PRIVATE | MAP_NORESERVE | MAP_ANONYMOUS | MAP_FIXED;
    require(!mapped || mmap(start, mapped, PROT_READ | PROT_WRITE, flags, -1, 0) != MAP_FAILED,
            OUT_OF_MEMORY, "the host is out of mappings");
    memset(start + mapped, value, bytes - mapped);
}

static void copy_between(Stream& stream, Device* target, uint64_t to, Device* source, uint64_t from,
                         size_t bytes) {
    locate(*target, to, bytes), locate(*source, from, bytes);
    enqueue(stream,
            [=] { memcpy(locate(*target, to, bytes), locate(*source, from, bytes), bytes); });
}

extern "C" {

Result cuMemGetInfo_v2(size_t* free, size_t* total) {
    return call([&] { *free = (*total = capacity()) - current_device().allocated; });
}

Result cuMemAlloc_v2(uint64_t* address, size_t bytes) {
    return call([&] {
        Device& device = current_device();
        forbid_while_capturing("allocate"), forbid_beside_nccl("allocate");
        require(bytes > 0, INVALID_VALUE, "an allocation of no bytes");
        require(bytes <= capacity() - device.allocated && owners.size() < REGIONS, OUT_OF_MEMORY,
                "");
        device.regions[owners.size()] = {map_garbage(bytes), bytes};
        *address = region_address(owners.size());
        owners.push_back(&device);
        counters["allocated " + std::to_string(device.ordinal)] = device.allocated += bytes;
        counters["allocations"]++;
    });
}

Result cuMemFree_v2(uint64_t address) {
    return call([&] {
        Device& device = current_device();
        forbid_while_capturing("free"), forbid_beside_nccl("free");
        Region& region = device.regions[region_of(address)];
        require(region.host && !(address & OFFSET_MASK), INVALID_VALUE,
                "cannot free " + describe_address(device, address));
        finish_device(device);
        munmap(region.host, mapped_bytes(region.bytes));
        counters["allocated " + std::to_string(device.ordinal)] = device.allocated -= region.bytes;
        owners[region_of(address)] = nullptr;
        region = {};
    });
}

Result cuMemHostAlloc(char** start, size_t bytes, unsigned) {
    return call([&] {
        current_device();
        forbid_while_capturing("allocate"), forbid_beside_nccl("allocate");
        require(bytes > 0, INVALID_VALUE, "an allocation of no bytes");
        pinned[*start = map_garbage(bytes)] = bytes;
        counters["allocations"]++;
    });
}

Result cuMemFreeHost(char* start) {
    return call([&] {
        forbid_beside_nccl("free");
        require(pinned.count(start), INVALID_VALUE, "not pinned memory");
        finish_device(current_device());
        munmap(start, mapped_bytes(pinned[start]));
        pinned.erase(start);
    });
}

// Pinned memory is read when the copy runs, and other memory before the call returns.
Result cuMemcpyHtoDAsync_v2(uint64_t to, const char* from, size_t bytes, Stream* handle) {
    return call([&] {
        Stream& stream = own_stream(handle);
        Device* device = stream.device;
        locate(*device, to, bytes);
        auto staged = std::make_shared<std::string>(from, is_pinned(from, bytes) ? 0 : bytes);
        enqueue(stream, [=] {
            memcpy(locate(*device, to, bytes), staged->empty() ? from : staged->data(), bytes);
        });
        char thread[16];
        pthread_getname_np(pthread_self(), thread, sizeof thread);
        counters[std::string("uploaded by ") + thread] += bytes;
        if (!order("tell").empty())
            fprintf(stderr, "stand-in: %s uploads to device %d\n", thread, device->ordinal);
        counters["pageable bytes"] += staged->size();
    });
}

Result cuMemcpyDtoHAsync_v2(char* to, uint64_t from, size_t bytes, Stream* handle) {
    return call([&] {
        Stream& stream = own_stream(handle);
        Device* device = stream.device;
        locate(*device, from, bytes);
        require(is_pinned(to, bytes), INVALID_VALUE, "a copy to pageable memory would block");
        enqueue(stream, [=] {
            memcpy(to, locate(*device, from, bytes), bytes);
            if (ordered("corrupt", *device)) to[0] ^= 1;
        });
    });
}

Result cuMemsetD8Async(uint64_t to, unsigned char value, size_t bytes, Stream* handle) {
    return call([&] {
        Stream& stream = own_stream(handle);
        Device* device = stream.device;
        locate(*device, to, bytes);
        enqueue(stream, [=] { fill(locate(*device, to, bytes), value, bytes); });
    });
}

Result cuMemcpyDtoDAsync_v2(uint64_t to, uint64_t from, size_t bytes, Stream* handle) {
    return call([&] {
        Stream& stream = own_stream(handle);
        copy_between(stream, stream.device, to, stream.device, from, bytes);
    });
}

// Without peer access the driver takes the bytes through the host.
Result cuMemcpyPeerAsync(uint64_t to, Device* target, uint64_t from, Device* source, size_t bytes,
                         Stream* handle) {
    return call([&] {
        bool direct = target->peers.count(source) && source->peers.count(target);
        counters[direct ? "bytes between peers" : "bytes through the host"] += bytes;
        if (direct && setting("STAND_IN_BROKEN_PEERS", 0)) return;
        copy_between(own_stream(handle), target, to, source, from, bytes);
    });
}

}  // extern "C"

}  // namespace stand_in
