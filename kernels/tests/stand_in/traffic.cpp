// Counts what a warp's memory requests would cost on a GPU, beside the least that they could.
#include <algorithm>
#include <set>
#include <tuple>
#include <utility>

#include "driver.hpp"

namespace stand_in {

constexpr unsigned WARP = 32, BANKS = 32, SECTOR = 32;

using Request = std::vector<Access>;

// Global memory moves in sectors. A request is coalesced if it touches no more than its bytes fill.
static void count_global(const std::string& kernel, const Request& request) {
    std::set<uint64_t> sectors, addresses;
    for (const Access& access : request) {
        sectors.insert(access.address / SECTOR);
        addresses.insert(access.address);
    }
    counters["sectors " + kernel] += sectors.size();
    counters["least sectors " + kernel] +=
        (addresses.size() * request[0].bytes + SECTOR - 1) / SECTOR;
}

// Shared memory serves 128 bytes of requests at a time: a whole warp's words, or a quarter's
// vectors. Each further word wanted from one bank takes another pass.
static void count_shared(const std::string& kernel, const Request& request) {
    std::map<unsigned, std::map<unsigned, std::set<uint64_t>>> phases;
    for (const Access& access : request) {
        auto& banks = phases[access.thread % WARP * access.bytes / (BANKS * 4)];
        for (uint64_t word = access.address / 4; word < (access.address + access.bytes) / 4;
             word++) {
            banks[word % BANKS].insert(word);
        }
    }
    for (auto& [phase, banks] : phases) {
        size_t passes = 0;
        for (auto& [bank, words] : banks) passes = std::max(passes, words.size());
        counters["passes " + kernel] += passes;
        counters["least passes " + kernel]++;
    }
}

// The nth accesses that a warp's threads make from one line are one request.
void count_traffic(const std::string& kernel, const std::vector<Access>& accesses) {
    std::map<std::tuple<uint64_t, bool, unsigned>, unsigned> visits;
    std::map<std::tuple<uint64_t, bool, unsigned, unsigned>, Request> requests;
    for (const Access& access : accesses) {
        bool shared = region_of(access.address) == SHARED_REGION;
        unsigned visit = visits[{access.site, shared, access.thread}]++;
        requests[{access.site, shared, access.thread / WARP, visit}].push_back(access);
    }
    for (auto& [key, request] : requests) {
        (std::get<bool>(key) ? count_shared : count_global)(kernel, request);
    }
}

// For each region that the running launch has touched, a bit for each sector read and one for
// written.
static std::map<size_t, std::vector<unsigned char>> touched;

static uint64_t loaded;

void note_footprint(Access access) {
    if (region_of(access.address) == SHARED_REGION) return;
    loaded += access.writes ? 0 : access.bytes;
    auto& sectors = touched[region_of(access.address)];
    size_t sector = (access.address & OFFSET_MASK) / SECTOR;
    if (sector >= sectors.size()) sectors.resize(sector + 1);
    // To read what the launch has itself written needs no trip to memory.
    if (access.writes || !sectors[sector]) sectors[sector] |= access.writes ? 2 : 1;
}

// What a launch must move to and from device memory, if the cache keeps nothing between launches
// and everything within one.
void count_footprint(const std::string& kernel) {
    for (auto& [region, sectors] : touched) {
        uint64_t moved = 0;
        for (unsigned char marks : sectors) moved += (marks & 1) + (marks >> 1);
        counters["footprint " + kernel] += SECTOR * moved;
    }
    counters["loaded " + kernel] += std::exchange(loaded, 0);
    touched.clear();
}

}  // namespace stand_in
