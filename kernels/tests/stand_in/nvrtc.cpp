// The stand-in NVRTC: compiles the source that it is given with g++, for the host.
//
// STAND_IN_SOURCES and STAND_IN_CACHE, set when this file is compiled, are this folder and the
// folder that keeps compiled modules.
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <string>
#include <vector>

#include "version.hpp"

namespace {

enum Result { SUCCESS = 0, INVALID_OPTION = 5, COMPILATION = 6, NAME_NOT_VALID = 10 };

struct Program {
    std::map<std::string, std::string> files, symbols;
    std::string log, image;
};

int version() { return installed_version(1209); }

// CUDA 12.8 brought sm_100 and sm_120, and CUDA 13 dropped what came before sm_75.
std::vector<int> architectures() {
    std::vector<int> all = {75, 80, 86, 89, 90};
    if (version() < 1300) all.insert(all.begin(), {61, 70});
    if (version() >= 1208) all.insert(all.end(), {100, 120});
    return all;
}

bool write_file(const std::string& path, const std::string& text) {
    FILE* file = fopen(path.c_str(), "w");
    if (!file) return false;
    bool written = fwrite(text.data(), 1, text.size(), file) == text.size();
    return fclose(file) == 0 && written;
}

bool build(Program& program, const std::string& folder) {
    for (auto& [name, text] : program.files) {
        if (!write_file(folder + "/" + name, text)) return false;
    }
    std::string command = "cd '" + folder +
                          "' && g++ -std=c++17 -O2 -fpeel-loops -fno-tree-vectorize -shared -fPIC "
                          "-fvisibility=hidden "
                          "-fno-gnu-unique -fno-exceptions -Wall -Wextra -Werror "
                          "-Wno-unknown-pragmas -I'" STAND_IN_SOURCES
                          "' -x c++ main.cu -o partial.so 2>&1 && mv partial.so module.so";
    FILE* output = popen(command.c_str(), "r");
    if (!output) return false;
    for (int byte; (byte = fgetc(output)) != EOF;) program.log += char(byte);
    return pclose(output) == 0;
}

}  // namespace

extern "C" {

Result nvrtcCreateProgram(Program** program, const char* source, const char*, int count,
                          const char* const* headers, const char* const* names) {
    auto& files = (*program = new Program)->files;
    for (int i = 0; i < count; i++) files[names[i]] = headers[i];
    files["hardware.cuh"] = "#include \"hardware.hpp\"\n";
    files["main.cu"] = source;
    return SUCCESS;
}

Result nvrtcAddNameExpression(Program* program, const char* expression) {
    std::string symbol = "kernel_" + std::to_string(program->symbols.size()), name = expression;
    program->symbols[name] = symbol;
    program->files["main.cu"] +=
        "\nextern \"C\" [[gnu::visibility(\"default\")]] const stand_in::Kernel " + symbol +
        " = stand_in::describe<" + name + ">(\"" + name + "\");\n";
    return SUCCESS;
}

Result nvrtcVersion(int* major, int* minor) {
    *major = version() / 100;
    *minor = version() % 100;
    return SUCCESS;
}

Result nvrtcGetNumSupportedArchs(int* count) {
    *count = architectures().size();
    return SUCCESS;
}

Result nvrtcGetSupportedArchs(int* list) {
    for (int one : architectures()) *list++ = one;
    return SUCCESS;
}

const char* nvrtcGetErrorString(Result) { return "an error of the stand-in NVRTC"; }

Result nvrtcCompileProgram(Program* program, int count, const char* const* options) {
    const std::string flag = "--gpu-architecture=";
    std::string arch, all;
    for (int i = 0; i < count; i++) {
        if (std::string(options[i]).rfind(flag, 0) == 0) arch = options[i] + flag.size();
    }
    if (arch.rfind("sm_", 0) != 0) return INVALID_OPTION;  // anything else yields no cubin

    for (auto& [name, text] : program->files) all += name + text;
    std::string folder = STAND_IN_CACHE "/" + std::to_string(std::hash<std::string>{}(all));
    mkdir(folder.c_str(), 0755);
    int lock = open(folder.c_str(), O_RDONLY | O_CLOEXEC);
    flock(lock, LOCK_EX);  // tests run side by side
    bool built = access((folder + "/module.so").c_str(), R_OK) == 0 || build(*program, folder);
    close(lock);
    program->image = arch + " " + folder + "/module.so";
    return built ? SUCCESS : COMPILATION;
}

Result nvrtcGetLoweredName(Program* program, const char* expression, const char** symbol) {
    auto found = program->symbols.find(expression);
    if (found == program->symbols.end()) return NAME_NOT_VALID;
    *symbol = found->second.c_str();
    return SUCCESS;
}

Result nvrtcGetProgramLogSize(Program* program, size_t* bytes) {
    *bytes = program->log.size() + 1;
    return SUCCESS;
}

Result nvrtcGetProgramLog(Program* program, char* log) {
    strcpy(log, program->log.c_str());
    return SUCCESS;
}

Result nvrtcGetCUBINSize(Program* program, size_t* bytes) {
    *bytes = program->image.size() + 1;
    return SUCCESS;
}

Result nvrtcGetCUBIN(Program* program, char* image) {
    strcpy(image, program->image.c_str());
    return SUCCESS;
}

Result nvrtcDestroyProgram(Program** program) {
    delete *program;
    *program = nullptr;
    return SUCCESS;
}

}  // extern "C"
