// Lets a test install a stand-in library several times over, as different versions.
#pragma once

#include <dlfcn.h>

#include <fstream>
#include <string>

// The number in the file `version` beside this copy of the library, if there is one.
static inline int installed_version(int otherwise) {
    static const char anchor = 0;
    Dl_info self;
    dladdr(&anchor, &self);
    std::string path = self.dli_fname;
    int version;
    std::ifstream file(path.substr(0, path.rfind('/')) + "/version");
    return file >> version ? version : otherwise;
}
