// The state of the stand-in driver.
//
// Work is queued as a graph of operations and runs only when the host waits, in a seeded random
// order that respects nothing but streams and events. The environment sets the machine up:
//
//   STAND_IN_DEVICES       how many devices (default 1)
//   STAND_IN_CAPABILITY    their architecture (default 89)
//   STAND_IN_DRIVER        the driver's CUDA version (default 12090)
//   STAND_IN_MEMORY        bytes of memory on each
//   STAND_IN_L2            bytes of L2 cache on each
//   STAND_IN_PEERS         most peers that one can reach directly (default 8)
//   STAND_IN_EXCLUSIVE     if 1, a device serves one process at a time
//   STAND_IN_SEED          seeds the order of work and the garbage in fresh memory
//   STAND_IN_BROKEN_PEERS  if 1, direct copies between devices are lost
//   STAND_IN_BROKEN_NCCL   starting NCCL 1: fails, 2: ruins the contexts, 3: hangs, 4: crashes
//   STAND_IN_NCCL_PAUSE    milliseconds that a group stays open, for other threads to run into
//   STAND_IN_ORDERS        a file, read afresh at each call, which may hold one order; see `order`
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "launch.hpp"

namespace stand_in {

enum Result {
    SUCCESS = 0,
    INVALID_VALUE = 1,
    OUT_OF_MEMORY = 2,
    NOT_INITIALIZED = 3,
    DEVICE_UNAVAILABLE = 46,
    NO_DEVICE = 100,
    INVALID_DEVICE = 101,
    INVALID_IMAGE = 200,
    INVALID_CONTEXT = 201,
    NO_BINARY_FOR_GPU = 209,
    INVALID_HANDLE = 400,
    ILLEGAL_STATE = 401,
    NOT_FOUND = 500,
    NOT_READY = 600,
    ILLEGAL_ADDRESS = 700,
    LAUNCH_OUT_OF_RESOURCES = 701,
    PEER_ALREADY_ENABLED = 704,
    PEER_NOT_ENABLED = 705,
    TOO_MANY_PEERS = 711,
    MISALIGNED_ADDRESS = 716,
    LAUNCH_FAILED = 719,
    CAPTURE_UNSUPPORTED = 900,
    CAPTURE_INVALIDATED = 901,
    CAPTURE_MERGE = 902,
    CAPTURE_UNMATCHED = 903,
    CAPTURE_UNJOINED = 904,
    CAPTURE_ISOLATION = 905,
    CAPTURED_EVENT = 907,
    CAPTURE_WRONG_THREAD = 908,
};

// Thrown inside a call, and returned from it as its result.
struct Refusal {
    Result result;
    std::string why;
};

// A device and its primary context.
struct Device {
    int ordinal;
    int retained = 0;
    Result fault = SUCCESS;  // once work has failed, every later call does
    uint64_t allocated = 0;
    std::vector<Region> regions = std::vector<Region>(REGIONS);
    std::set<Device*> peers = {};  // whose memory it may reach
    int claim = -1;                // a locked file, in exclusive mode
};

struct Operation;
using Operations = std::vector<std::shared_ptr<Operation>>;

struct Operation {
    Device* device;
    std::function<void()> work;
    Operations after;
    uint64_t priority = 0;
    bool done = false;
};

struct Stream;

struct Capture {
    Stream* origin;
    std::thread::id thread;
    std::vector<Stream*> streams;
    Operations operations;
    bool invalidated = false, ended = false;
};

struct Stream {
    Device* device;
    Operations last;  // what new work must follow
    std::shared_ptr<Capture> capture;
    Operations last_before_capture;
};

// The last use of NCCL. It is under way from the start of its group until its work is done.
struct Collective {
    std::thread::id thread;
    bool open = false;
    Operations operations;
};

extern Collective collective;
extern std::mutex lock;
extern Random chance;
extern uint64_t ticks;  // the only clock, which counts work: the stand-in measures no time
extern std::map<std::string, uint64_t> counters;

uint64_t setting(const char* name, uint64_t otherwise);
inline unsigned capability() { return setting("STAND_IN_CAPABILITY", 89); }

// The rest of the line in the orders file if it starts with `verb`, else empty:
//
//   trace all                 count sectors and bank conflicts
//   footprint all             count the bytes of global memory that each launch reads and writes
//   remove-barrier FILE:LINE  threads pass that barrier
//   remove-waits all          streams do not wait for events
//   refuse DEVICE             launches are refused, which does no lasting harm
//   crash DEVICE              a kernel fails, and the context with it
//   corrupt DEVICE            copies to the host have a bit flipped
//   miscount DEVICE           tensor cores give wrong sums
//   favour KERNEL             by the events' clock, it is faster than any other
//   delay DEVICE              making its context takes seven seconds
//   tell all                  uploads are listed on standard error
//   hang DEVICE               work never finishes
std::string order(const std::string& verb);
bool ordered(const std::string& verb, const Device& device);

void require(bool condition, Result otherwise, const std::string& why);
Device& device_at(int ordinal);
Device& current_device();
Stream& own_stream(Stream* stream);
// The host memory behind a range of one of `device`'s allocations.
char* locate(Device& device, uint64_t address, size_t bytes);
std::string describe_address(const Device& device, uint64_t address);

std::shared_ptr<Operation> enqueue(Stream& stream, std::function<void()> work);
void finish_device(Device& device);
void forbid_while_capturing(const char* what);
// For a call that may wait for a whole device, and so for a kernel of NCCL that waits in turn.
void forbid_beside_nccl(const char* what);
void count_traffic(const std::string& kernel, const std::vector<Access>& accesses);
void note_footprint(Access access);
void count_footprint(const std::string& kernel);

// Runs the body of a driver call.
Result call(const std::function<void()>& body);

}  // namespace stand_in
