// Modules and kernel launches. An image is "ARCH PATH" of a library that the stand-in NVRTC built.
#include <dlfcn.h>

#include <cstring>
#include <list>

#include "driver.hpp"

namespace stand_in {

struct Module;

struct Function {
    Module* module;
    const Kernel* kernel;
    size_t most_shared = UNASKED_SHARED_BYTES;
};

struct Module {
    Device* device;
    void* library;
    bool loaded = true;
    std::list<Function> functions = {};
};

static std::list<Module> modules;  // kept when unloaded, so that a stale function is caught
static std::vector<Access> accesses;

static void check_limits(Dim3 grid, Dim3 block) {
    uint64_t threads = uint64_t{block.x} * block.y * block.z;
    require(threads >= 1 && threads <= 1024 && block.z <= 64, INVALID_VALUE, "bad block size");
    require(grid.x && grid.y && grid.z && grid.x < 1u << 31 && grid.y <= 65535 && grid.z <= 65535,
            INVALID_VALUE, "bad grid size");
}

static void run(Device& device, const Kernel& kernel, Launch launch) {
    std::string name = kernel.name, removed = order("remove-barrier");
    require(!ordered("crash", device), LAUNCH_FAILED, name + " crashed, as ordered");
    launch.regions = device.regions.data();
    launch.seed = chance.next();
    launch.removed_barrier = removed.c_str();
    launch.on_barrier = [](const char* site) { counters[std::string("barrier ") + site]++; };
    if (!order("trace").empty()) launch.on_access = [](Access one) { accesses.push_back(one); };
    launch.every_block = !order("footprint").empty();
    if (launch.every_block) launch.on_access = note_footprint;
    launch.miscounts = ordered("miscount", device);
    launch.capability = capability();
    if (order("favour") != name) ticks += 1000;
    accesses.clear();
    kernel.run(launch);
    counters["launches " + name]++;
    count_traffic(name, accesses);
    count_footprint(name);

    if (launch.fault == Fault::None) return;
    require(launch.fault != Fault::DivergentBarrier, LAUNCH_FAILED,
            name + " diverged at a barrier");
    require(launch.fault != Fault::NoSuchInstruction, LAUNCH_FAILED, name + " is for a newer card");
    throw Refusal{launch.fault == Fault::Misaligned ? MISALIGNED_ADDRESS : ILLEGAL_ADDRESS,
                  name + " on device " + std::to_string(device.ordinal) + " touched " +
                      describe_address(device, launch.fault_address)};
}

extern "C" {

Result cuModuleLoadData(Module** module, const char* image) {
    return call([&] {
        Device& device = current_device();
        require(strncmp(image, "sm_", 3) == 0, INVALID_IMAGE, "not from the stand-in NVRTC");
        forbid_beside_nccl("load a module");
        require(strtoul(image + 3, nullptr, 10) == capability(), NO_BINARY_FOR_GPU,
                "built for another card");
        void* library = dlopen(strchr(image, ' ') + 1, RTLD_NOW);
        if (!library) throw Refusal{INVALID_IMAGE, dlerror()};
        *module = &modules.emplace_back(Module{&device, library});
    });
}

Result cuModuleUnload(Module* module) {
    return call([&] {
        require(module->device == &current_device(), INVALID_CONTEXT, "another context's module");
        forbid_beside_nccl("unload a module");
        module->loaded = false;
    });
}

Result cuModuleGetFunction(Function** function, Module* module, const char* name) {
    return call([&] {
        auto* kernel = static_cast<const Kernel*>(dlsym(module->library, name));
        require(kernel, NOT_FOUND, std::string("no kernel ") + name);
        *function = &module->functions.emplace_back(Function{module, kernel});
        counters["launches " + std::string(kernel->name)] += 0;
    });
}

Result cuFuncSetAttribute(Function* function, int attribute, int bytes) {
    return call([&] {
        size_t most = capability() >= 80   ? MAX_SHARED_BYTES
                      : capability() == 75 ? 64 * 1024
                      : capability() >= 70 ? 96 * 1024
                                           : UNASKED_SHARED_BYTES;
        require(attribute == 8, INVALID_VALUE, "only the most dynamic shared memory can be set");
        require(size_t(bytes) <= most, INVALID_VALUE, "the card has less shared memory");
        function->most_shared = bytes;
    });
}

Result cuLaunchKernel(Function* function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                      unsigned block_x, unsigned block_y, unsigned block_z, unsigned shared_bytes,
                      Stream* handle, char** arguments, void**) {
    return call([&] {
        Stream& stream = own_stream(handle);
        Device* device = stream.device;
        require(function->module->loaded && function->module->device == device, INVALID_HANDLE,
                "the kernel is not loaded in this context");
        require(!ordered("refuse", *device), LAUNCH_OUT_OF_RESOURCES, "refused, as ordered");
        Launch launch{};
        launch.grid = {grid_x, grid_y, grid_z};
        launch.block = {block_x, block_y, block_z};
        launch.shared_bytes = shared_bytes;
        check_limits(launch.grid, launch.block);
        require(shared_bytes <= function->most_shared, INVALID_VALUE, "too much shared memory");
        std::vector<char> argument(arguments[0], arguments[0] + function->kernel->argument_bytes);
        enqueue(stream, [=]() mutable {
            launch.argument = argument.data();
            run(*device, *function->kernel, launch);
        });
    });
}

}  // extern "C"

}  // namespace stand_in
