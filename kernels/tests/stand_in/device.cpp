// Devices and contexts, and what tests read and set.
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>

#include "driver.hpp"

namespace stand_in {

std::mutex lock;
Random chance{setting("STAND_IN_SEED", 1)};
std::map<std::string, uint64_t> counters;

static bool initialised;
static std::vector<Device> devices;
static thread_local Device* current;

uint64_t setting(const char* name, uint64_t otherwise) {
    const char* value = getenv(name);
    return value ? strtoull(value, nullptr, 10) : otherwise;
}

std::string order(const std::string& verb) {
    const char* path = getenv("STAND_IN_ORDERS");
    FILE* file = path ? fopen(path, "r") : nullptr;
    if (!file) return "";
    char first[64], rest[64];
    bool found = fscanf(file, "%63s %63s", first, rest) == 2 && verb == first;
    fclose(file);
    return found ? rest : "";
}

bool ordered(const std::string& verb, const Device& device) {
    return order(verb) == std::to_string(device.ordinal);
}

void require(bool condition, Result otherwise, const std::string& why) {
    if (!condition) throw Refusal{otherwise, why};
}

Device& device_at(int ordinal) {
    require(initialised, NOT_INITIALIZED, "cuInit was not called");
    require(size_t(ordinal) < devices.size(), INVALID_DEVICE, "no such device");
    return devices[ordinal];
}

Device& current_device() {
    require(current && current->retained, INVALID_CONTEXT, "the thread has no live context");
    require(!current->fault, current->fault, "");
    return *current;
}

Result call(const std::function<void()>& body) {
    std::lock_guard<std::mutex> guard(lock);
    try {
        body();
        return SUCCESS;
    } catch (const Refusal& refusal) {
        if (!refusal.why.empty()) fprintf(stderr, "stand-in: %s\n", refusal.why.c_str());
        counters["refusals"] += refusal.result != PEER_ALREADY_ENABLED;
        return refusal.result;
    }
}

static int attribute(int which) {
    switch (which) {
        case 16:  // multiprocessors
            return 3;
        case 36:  // memory clock, in kHz
            return 1000000;
        case 37:  // bits of the memory bus
            return 256;
        case 38:  // L2 size
            return setting("STAND_IN_L2", 72 << 20);
        case 75:  // compute capability, major
            return capability() / 10;
        case 76:  // and minor
            return capability() % 10;
        case 115:  // memory pools
            return 0;
    }
    throw Refusal{INVALID_VALUE, "unknown attribute " + std::to_string(which)};
}

static void claim(Device& device) {
    std::string path = getenv("STAND_IN_ORDERS") + std::to_string(device.ordinal);
    device.claim = open(path.c_str(), O_CREAT | O_RDONLY | O_CLOEXEC, 0600);
    require(flock(device.claim, LOCK_EX | LOCK_NB) == 0, DEVICE_UNAVAILABLE, "in use elsewhere");
}

extern "C" {

Result cuDriverGetVersion(int* version) {
    *version = setting("STAND_IN_DRIVER", 12090);
    return SUCCESS;
}

Result cuInit(unsigned flags) {
    return call([&] {
        require(flags == 0, INVALID_VALUE, "cuInit takes no flags");
        int count = setting("STAND_IN_DEVICES", 1);
        require(count > 0, NO_DEVICE, "");
        for (int ordinal = devices.size(); ordinal < count; ordinal++) devices.push_back({ordinal});
        initialised = true;
    });
}

Result cuGetErrorString(int, const char** text) {
    *text = "reported by the stand-in driver";
    return SUCCESS;
}

Result cuDeviceGetCount(int* count) {
    return call([&] { device_at(0), *count = devices.size(); });
}

Result cuDeviceGet(int* device, int ordinal) {
    return call([&] { *device = device_at(ordinal).ordinal; });
}

Result cuDeviceGetName(char* name, int length, int device) {
    return call([&] { snprintf(name, length, "Stand-in GPU %d", device_at(device).ordinal); });
}

Result cuDeviceGetAttribute(int* value, int which, int device) {
    return call([&] { device_at(device), *value = attribute(which); });
}

Result cuDevicePrimaryCtxRetain(Device** context, int ordinal) {
    return call([&] {
        Device& device = device_at(ordinal);
        if (!device.retained && ordered("delay", device)) sleep(7);
        if (!device.retained && setting("STAND_IN_EXCLUSIVE", 0)) claim(device);
        (*context = &device)->retained++;
    });
}

Result cuDevicePrimaryCtxRelease_v2(int ordinal) {
    return call([&] {
        Device& device = device_at(ordinal);
        require(device.retained > 0, INVALID_CONTEXT, "the context is not retained");
        if (--device.retained) return;
        if (device.claim >= 0) close(device.claim);
        device.claim = -1;
        device.peers.clear();
        for (Device& other : devices) other.peers.erase(&device);
    });
}

Result cuCtxEnablePeerAccess(Device* peer, unsigned flags) {
    return call([&] {
        Device& device = current_device();
        require(flags == 0, INVALID_VALUE, "peer access takes no flags");
        require(peer != &device && peer->retained, INVALID_CONTEXT, "not another live context");
        if (device.peers.count(peer)) throw Refusal{PEER_ALREADY_ENABLED, ""};
        require(device.peers.size() < setting("STAND_IN_PEERS", 8), TOO_MANY_PEERS, "");
        device.peers.insert(peer);
    });
}

Result cuCtxDisablePeerAccess(Device* peer) {
    return call([&] { require(current_device().peers.erase(peer), PEER_NOT_ENABLED, "no peer"); });
}

Result cuCtxGetCurrent(Device** context) {
    *context = current;
    return SUCCESS;
}

Result cuCtxSetCurrent(Device* context) {
    return call([&] {
        require(!context || context->retained, INVALID_CONTEXT, "the context was released");
        current = context;
    });
}

// Every counter as a line of "value name", valid until the next report.
const char* stand_in_report() {
    static std::string report;
    call([] {
        report.clear();
        for (auto& [name, value] : counters) report += std::to_string(value) + " " + name + "\n";
    });
    return report.c_str();
}

}  // extern "C"

}  // namespace stand_in
