// Runs a kernel's grid: blocks in a random order, and a block's threads as fibers.
//
// Between two block barriers, each warp runs as far ahead as it can, in a random order, and so does
// each thread between two warp barriers. That is the legal order most likely to expose a race.
#pragma once

#include <cstdio>
#include <cstring>

#include "fiber.hpp"
#include "launch.hpp"

static stand_in::Dim3 threadIdx, blockIdx, gridDim;

namespace stand_in {

constexpr unsigned WARP = 32;
constexpr unsigned MAX_THREADS = 1024;
constexpr size_t STACK_BYTES = 32 * 1024 + 448;  // the odd part spreads stacks over cache sets

// A barrier in the source.
struct Barrier {
    const char* file;
    int line;
    uint64_t launch = 0;  // the last one that met it, which `removed` is about
    bool removed = false;
};

enum class Waiting { ForWarp, ForBlock, Finished };

struct Thread {
    Fiber fiber;
    Dim3 index;
    Waiting waiting;
    const Barrier* barrier;
};

static Launch* launch;
static uint64_t launches;
static void (*kernel_body)();
static Thread threads[MAX_THREADS], *thread;
static Fiber scheduler;
static unsigned arrivals;  // lanes that have reached the instruction which they do together
// What can be reached by a quick check. While tracing nothing can, so every access is seen.
static Region* regions;
static Region no_regions[REGIONS];
static size_t plain_shared_bytes;
alignas(64) static char stacks[MAX_THREADS][STACK_BYTES];
alignas(64) static char shared[MAX_SHARED_BYTES];

[[gnu::always_inline]] inline void wait(Waiting reason, const Barrier* barrier) {
    thread->waiting = reason;
    thread->barrier = barrier;
    thread->fiber.switch_to(&scheduler);
}

[[noreturn]] inline void fail(Fault fault, uint64_t address) {
    launch->fault = fault;
    launch->fault_address = address;
    for (;;) wait(Waiting::Finished, nullptr);
}

[[gnu::cold, gnu::noinline]] inline void first_meeting(Barrier& barrier) {
    char site[64];
    const char* slash = strrchr(barrier.file, '/');
    snprintf(site, sizeof site, "%s:%d", slash ? slash + 1 : barrier.file, barrier.line);
    launch->on_barrier(site);
    barrier.launch = launches;
    barrier.removed = strcmp(site, launch->removed_barrier) == 0;
}

[[gnu::always_inline]] inline void meet(Barrier& barrier, Waiting reason) {
    if (barrier.launch != launches) first_meeting(barrier);
    if (!barrier.removed) wait(reason, &barrier);
}

[[noreturn]] inline void thread_main() {
    kernel_body();
    for (;;) wait(Waiting::Finished, nullptr);
}

// Whether two threads have stopped at the same place, as all those of a barrier must.
inline bool together(const Thread& one, const Thread& other) {
    if (one.barrier != other.barrier && launch->fault == Fault::None) {
        launch->fault = Fault::DivergentBarrier;
    }
    return launch->fault == Fault::None;
}

// Runs a warp up to its next block barrier or its end.
inline bool run_warp(Thread* lanes, unsigned count, Random& random) {
    do {
        // Each pair of lanes comes in either order, at far less cost than a shuffle.
        uint64_t draw = random.next();
        unsigned stride = draw | 1, start = draw >> 8, flip = draw >> 16;
        for (unsigned turn = 0; turn < WARP; turn++) {
            unsigned lane = ((start + turn * stride) ^ flip) % WARP;
            if (lane >= count) continue;
            thread = lanes + lane;
            threadIdx = thread->index;
            scheduler.switch_to(&thread->fiber);
        }
        for (unsigned lane = 0; lane < count; lane++) {
            if (!together(lanes[0], lanes[lane])) return false;
        }
    } while (lanes->waiting == Waiting::ForWarp);
    return true;
}

inline bool run_block(unsigned count, Random& random) {
    uint64_t garbage = random.next();
    for (size_t at = 0; at < launch->shared_bytes; at += 8) {
        uint64_t word = garbage * (at + 1);
        memcpy(shared + at, &word, 8);
    }
    for (unsigned t = 0; t < count; t++)
        threads[t].fiber.start(thread_main, stacks[t], STACK_BYTES);

    unsigned firsts[MAX_THREADS / WARP], warps = 0;
    for (unsigned t = 0; t < count; t += WARP) firsts[warps++] = t;
    do {
        random.shuffle(firsts, warps);
        for (unsigned w = 0; w < warps; w++) {
            unsigned left = count - firsts[w];
            if (!run_warp(threads + firsts[w], left < WARP ? left : WARP, random)) return false;
            if (!together(threads[firsts[0]], threads[firsts[w]])) return false;
        }
    } while (threads->waiting != Waiting::Finished);
    return true;
}

inline Dim3 coordinates(size_t index, Dim3 size) {
    return {unsigned(index % size.x), unsigned(index / size.x % size.y),
            unsigned(index / size.x / size.y)};
}

inline void run_grid(Launch& next, void (*body)()) {
    launch = &next;
    launches++;
    arrivals = 0;
    kernel_body = body;
    gridDim = next.grid;
    next.regions[SHARED_REGION] = {shared, next.shared_bytes};
    unsigned count = next.block.x * next.block.y * next.block.z;
    for (unsigned t = 0; t < count; t++) threads[t].index = coordinates(t, next.block);

    Random random{next.seed};
    size_t blocks = size_t{next.grid.x} * next.grid.y * next.grid.z;
    size_t* order = new size_t[blocks];
    for (size_t b = 0; b < blocks; b++) order[b] = b;
    random.shuffle(order, blocks);
    for (size_t b = 0; b < blocks; b++) {
        blockIdx = coordinates(order[b], next.grid);
        regions = next.on_access && (b == 0 || next.every_block) ? no_regions : next.regions;
        plain_shared_bytes =
            (next.every_block ? next.regions : regions)[SHARED_REGION].bytes / 16 * 16;
        if (!run_block(count, random)) break;
    }
    delete[] order;
}

template <class Argument>
Argument argument_of(void (*)(Argument));

template <auto kernel>
constexpr Kernel describe(const char* name) {
    using Argument = decltype(argument_of(kernel));
    auto run = [](Launch& next) {
        run_grid(next, [] { kernel(*static_cast<const Argument*>(launch->argument)); });
    };
    return {name, sizeof(Argument), run};
}

}  // namespace stand_in
