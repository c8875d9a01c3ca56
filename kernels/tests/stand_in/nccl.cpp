// The stand-in NCCL: all-gather among the devices of one thread.
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstring>

#include "driver.hpp"
#include "version.hpp"

namespace stand_in {

enum NcclResult { NCCL_SUCCESS = 0, NCCL_SYSTEM_ERROR = 2, NCCL_INVALID_USAGE = 5 };
constexpr int NCCL_UINT32 = 3;

struct Communicator {
    std::shared_ptr<int> ranks;  // shared by the communicators made together
    int rank;
    Device* device;
};

struct Gather {
    Communicator* communicator;
    Stream* stream;
    uint64_t send, receive;
    size_t bytes;
};

static thread_local bool grouping;
static thread_local std::vector<Gather> group;

static NcclResult checked(const std::function<void()>& body) {
    return call(body) == SUCCESS ? NCCL_SUCCESS : NCCL_INVALID_USAGE;
}

// Where the real library would hang or corrupt memory, this one refuses.
static void check(const std::vector<Gather>& calls) {
    auto ranks = calls[0].communicator->ranks;
    std::vector<bool> seen(*ranks);
    require(calls.size() == seen.size(), INVALID_VALUE, "a rank is missing from the group");
    for (auto [communicator, stream, send, receive, bytes] : calls) {
        require(communicator->ranks == ranks && !seen[communicator->rank], INVALID_VALUE,
                "mixed ranks");
        seen[communicator->rank] = true;
        require(bytes == calls[0].bytes, INVALID_VALUE, "the ranks' counts differ");
        require(stream->device == communicator->device, INVALID_VALUE, "another device's stream");
        locate(*stream->device, send, bytes), locate(*stream->device, receive, bytes * *ranks);
        bool apart = send + bytes <= receive || send >= receive + bytes * *ranks;
        require(apart || send == receive + communicator->rank * bytes, INVALID_VALUE,
                "bad overlap");
    }
}

// A rank's piece travels once both ends have arrived, and holds up both.
static void gather(const std::vector<Gather>& calls) {
    check(calls);
    std::map<Stream*, Operations> arrived, leaving;
    for (const Gather& one : calls) arrived[one.stream] = one.stream->last;
    for (const Gather& to : calls) {
        for (const Gather& from : calls) {
            Operations &last = to.stream->last = arrived[to.stream], &other = arrived[from.stream];
            last.insert(last.end(), other.begin(), other.end());
            Device *target = to.stream->device, *source = from.stream->device;
            uint64_t place = to.receive + from.communicator->rank * from.bytes;
            auto copy = enqueue(*to.stream, [=] {
                memmove(locate(*target, place, from.bytes), locate(*source, from.send, from.bytes),
                        from.bytes);
            });
            collective.operations.push_back(copy);
            leaving[to.stream].push_back(copy);
            leaving[from.stream].push_back(copy);
        }
    }
    for (auto& [stream, operations] : leaving) stream->last = operations;
    counters["all-gathers"]++;
}

extern "C" {

NcclResult ncclGetVersion(int* version) {
    *version = installed_version(22703);
    return NCCL_SUCCESS;
}

const char* ncclGetErrorString(NcclResult) { return "an error of the stand-in NCCL"; }

const char* ncclGetLastError(Communicator*) { return "as it was set up to"; }

NcclResult ncclCommInitAll(Communicator** communicators, int count, const int* devices) {
    if (uint64_t how = setting("STAND_IN_BROKEN_NCCL", 0)) {
        if (how == 2) call([&] { device_at(devices[0]).fault = ILLEGAL_ADDRESS; });
        while (how == 3) pause();
        if (how == 4) raise(SIGKILL);
        return NCCL_SYSTEM_ERROR;
    }
    return checked([&] {
        forbid_beside_nccl("start NCCL");
        auto ranks = std::make_shared<int>(count);
        for (int rank = 0; rank < count; rank++) {
            for (int other = 0; other < rank; other++) {
                require(devices[other] != devices[rank], INVALID_VALUE, "a device is listed twice");
            }
            communicators[rank] = new Communicator{ranks, rank, &device_at(devices[rank])};
        }
    });
}

NcclResult ncclCommDestroy(Communicator* communicator) {
    return checked([&] {
        forbid_beside_nccl("stop NCCL");
        delete communicator;
    });
}

NcclResult ncclGroupStart() {
    return checked([] {
        require(!grouping, INVALID_VALUE, "the last group was not ended");
        forbid_beside_nccl("use NCCL");
        grouping = collective.open = true;
        collective.thread = std::this_thread::get_id();
        auto& last = collective.operations;
        last.erase(std::remove_if(last.begin(), last.end(), [](auto& one) { return one->done; }),
                   last.end());
    });
}

NcclResult ncclGroupEnd() {
    usleep(1000 * setting("STAND_IN_NCCL_PAUSE", 0));
    return checked([] {
        require(grouping, INVALID_VALUE, "no group was started");
        grouping = collective.open = false;
        std::vector<Gather> calls;
        calls.swap(group);
        if (!calls.empty()) gather(calls);
    });
}

NcclResult ncclAllGather(uint64_t send, uint64_t receive, size_t count, int type,
                         Communicator* communicator, Stream* stream) {
    return checked([&] {
        require(type == NCCL_UINT32, INVALID_VALUE, "unknown type");
        Gather one{communicator, stream, send, receive, count * 4};
        grouping ? group.push_back(one) : gather({one});
    });
}

}  // extern "C"

}  // namespace stand_in
