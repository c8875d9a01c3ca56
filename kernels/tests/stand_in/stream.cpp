// Streams, events and graphs.
#include <algorithm>
#include <chrono>
#include <cstdio>

#include "driver.hpp"

namespace stand_in {

constexpr unsigned EVENT_DISABLE_TIMING = 2;

struct Event {
    Device* device;
    bool timed;
    Operations marks = {};  // its last record
    std::shared_ptr<Capture> capture = {};
    std::shared_ptr<uint64_t> time = {};
};

struct Graph {
    Device* device;
    Operations operations;  // each comes after all that it depends on
};

Collective collective;
uint64_t ticks;

static Operations pending;
static std::set<Stream*> streams;

static bool all_done(const Operations& operations) {
    return std::all_of(operations.begin(), operations.end(), [](auto& one) { return one->done; });
}

static void submit(const std::shared_ptr<Operation>& operation) {
    operation->priority = chance.next();
    pending.push_back(operation);
}

// Runs ready operations by their random priority until `awaited` is done; the rest stay queued.
static void finish(Operations awaited) {
    while (!all_done(awaited)) {
        auto best = pending.end();
        for (auto it = pending.begin(); it != pending.end(); ++it) {
            bool better = best == pending.end() || (*it)->priority > (*best)->priority;
            if (better && all_done((*it)->after)) best = it;
        }
        auto operation = *best;
        if (ordered("hang", *operation->device)) {
            lock.unlock();
            for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
        }
        pending.erase(best);
        ticks++;
        try {
            if (!operation->device->fault) operation->work();
        } catch (const Refusal& refusal) {
            fprintf(stderr, "stand-in: %s\n", refusal.why.c_str());
            operation->device->fault = refusal.result;
        }
        *operation = {operation->device, nullptr, {}, 0, true};
    }
}

void finish_device(Device& device) {
    Operations own;
    std::copy_if(pending.begin(), pending.end(), std::back_inserter(own),
                 [&](auto& operation) { return operation->device == &device; });
    finish(own);
}

static void spoil(Capture& capture, Result result, const std::string& why) {
    capture.invalidated = true;
    throw Refusal{result, why};
}

void forbid_while_capturing(const char* what) {
    for (Stream* stream : streams) {
        if (stream->capture && stream->capture->thread == std::this_thread::get_id()) {
            spoil(*stream->capture, CAPTURE_UNSUPPORTED,
                  std::string("cannot ") + what + " in a capture");
        }
    }
}

void forbid_beside_nccl(const char* what) {
    bool under_way = collective.open || !all_done(collective.operations);
    require(!under_way || collective.thread == std::this_thread::get_id(), ILLEGAL_STATE,
            std::string("to ") + what + " while another thread uses NCCL can deadlock");
}

Stream& own_stream(Stream* stream) {
    Device& device = current_device();
    require(streams.count(stream), INVALID_HANDLE, "not a stream");
    require(stream->device == &device, INVALID_HANDLE, "the stream is another context's");
    return *stream;
}

std::shared_ptr<Operation> enqueue(Stream& stream, std::function<void()> work) {
    auto operation = std::make_shared<Operation>(Operation{stream.device, work, stream.last});
    if (stream.capture) {
        require(!stream.capture->invalidated, CAPTURE_INVALIDATED, "the capture has failed");
        stream.capture->operations.push_back(operation);
    } else {
        submit(operation);
    }
    stream.last = {operation};
    return operation;
}

static void join_capture(Stream& stream, const std::shared_ptr<Capture>& capture) {
    stream.capture = capture;
    stream.last_before_capture = std::move(stream.last);
    stream.last.clear();
    capture->streams.push_back(&stream);
}

// Whether all captured work comes before the end of the origin stream.
static bool is_joined(const Capture& capture) {
    std::set<std::shared_ptr<Operation>> reached(capture.origin->last.begin(),
                                                 capture.origin->last.end());
    for (auto it = capture.operations.rbegin(); it != capture.operations.rend(); ++it) {
        if (!reached.count(*it)) return false;
        reached.insert((*it)->after.begin(), (*it)->after.end());
    }
    return true;
}

extern "C" {

Result cuStreamCreate(Stream** stream, unsigned) {
    return call([&] { streams.insert(*stream = new Stream{&current_device(), {}, {}, {}}); });
}

Result cuStreamDestroy_v2(Stream* stream) {
    return call([&] {
        require(!own_stream(stream).capture, CAPTURE_UNSUPPORTED, "the stream is capturing");
        streams.erase(stream);
        delete stream;
    });
}

Result cuStreamSynchronize(Stream* handle) {
    return call([&] {
        Stream& stream = own_stream(handle);
        if (stream.capture) spoil(*stream.capture, CAPTURE_UNSUPPORTED, "cannot wait in a capture");
        finish(stream.last);
        current_device();
    });
}

Result cuEventCreate(Event** event, unsigned flags) {
    return call([&] { *event = new Event{&current_device(), !(flags & EVENT_DISABLE_TIMING)}; });
}

Result cuEventDestroy_v2(Event* event) {
    return call([&] { delete event; });
}

Result cuEventRecord(Event* event, Stream* handle) {
    return call([&] {
        Stream& stream = own_stream(handle);
        require(event->device == stream.device, INVALID_HANDLE, "the event is another context's");
        auto time = event->time = std::make_shared<uint64_t>();
        if (!stream.capture) enqueue(stream, [=] { *time = ticks; });
        event->marks = stream.last;
        event->capture = stream.capture;
    });
}

Result cuEventSynchronize(Event* event) {
    return call([&] {
        if (event->capture) spoil(*event->capture, CAPTURED_EVENT, "the event was captured");
        finish(event->marks);
        require(!event->device->fault, event->device->fault, "");
    });
}

Result cuEventElapsedTime(float* milliseconds, Event* start, Event* end) {
    return call([&] {
        for (Event* event : {start, end}) {
            require(event->timed && event->time && !event->capture && event->device == end->device,
                    INVALID_HANDLE, "the event has no time");
            require(all_done(event->marks), NOT_READY, "the event has not happened");
        }
        *milliseconds = 1e-6f * (float(*end->time) - float(*start->time));
    });
}

Result cuStreamWaitEvent(Stream* handle, Event* event, unsigned) {
    return call([&] {
        Stream& stream = own_stream(handle);
        if (!order("remove-waits").empty()) return;
        if (event->capture) {
            require(!event->capture->ended, INVALID_VALUE, "the event's capture is over");
            if (!stream.capture) join_capture(stream, event->capture);
            if (stream.capture != event->capture)
                spoil(*stream.capture, CAPTURE_MERGE, "two captures");
        } else if (stream.capture && event->time) {
            spoil(*stream.capture, CAPTURE_ISOLATION, "a capture waits for work outside it");
        }
        stream.last.insert(stream.last.end(), event->marks.begin(), event->marks.end());
    });
}

Result cuStreamBeginCapture_v2(Stream* handle, int) {
    return call([&] {
        Stream& stream = own_stream(handle);
        require(!stream.capture, ILLEGAL_STATE, "the stream is already capturing");
        Capture capture{&stream, std::this_thread::get_id(), {}, {}};
        join_capture(stream, std::make_shared<Capture>(capture));
    });
}

Result cuStreamEndCapture(Stream* handle, Graph** graph) {
    return call([&] {
        *graph = nullptr;
        auto capture = own_stream(handle).capture;
        require(bool(capture), ILLEGAL_STATE, "the stream is not capturing");
        if (capture->origin != handle) spoil(*capture, CAPTURE_UNMATCHED, "not the origin stream");
        require(capture->thread == std::this_thread::get_id(), CAPTURE_WRONG_THREAD,
                "wrong thread");
        bool joined = is_joined(*capture);
        capture->ended = true;
        for (Stream* stream : capture->streams) {
            stream->capture = nullptr;
            stream->last = std::move(stream->last_before_capture);
        }
        require(!capture->invalidated, CAPTURE_INVALIDATED, "the capture has failed");
        require(joined, CAPTURE_UNJOINED, "a forked stream was not joined");
        *graph = new Graph{handle->device, capture->operations};
    });
}

Result cuGraphInstantiateWithFlags(Graph** executable, Graph* graph, uint64_t) {
    return call([&] {
        forbid_beside_nccl("make a graph");
        *executable = new Graph(*graph);
        counters["allocations"]++;  // on a real device it takes memory
    });
}

Result cuGraphUpload(Graph* graph, Stream* stream) {
    return call([&] {
        require(graph->device == own_stream(stream).device, INVALID_VALUE,
                "another context's graph");
    });
}

Result cuGraphLaunch(Graph* graph, Stream* handle) {
    return call([&] {
        Stream& stream = own_stream(handle);
        require(graph->device == stream.device, INVALID_VALUE, "another context's graph");
        require(!stream.capture, CAPTURE_UNSUPPORTED, "cannot launch a graph in a capture");
        std::map<Operation*, std::shared_ptr<Operation>> copies;
        Operations all = stream.last;
        for (auto& node : graph->operations) {
            auto copy =
                std::make_shared<Operation>(Operation{node->device, node->work, stream.last});
            for (auto& earlier : node->after) copy->after.push_back(copies.at(earlier.get()));
            submit(copies[node.get()] = copy);
            all.push_back(copy);
        }
        stream.last = all;
        counters["graph launches"]++;
    });
}

Result cuGraphDestroy(Graph* graph) {
    return call([&] { delete graph; });
}

Result cuGraphExecDestroy(Graph* graph) { return cuGraphDestroy(graph); }

}  // extern "C"

}  // namespace stand_in
