// Stand-ins for the calls that CuPy makes to CUDA's driver and runtime. Memory is the host's, and a
// launch is only counted.
#include <cstdint>
#include <cstdlib>
#include <cstring>

extern "C" {

// Python sets these three.
void* python_none;
void (*python_incref)(void*);
void (*watch_launch)(void** parameters);

long launches, uploads, downloads;

// What a function of CuPy returns when it has no result: a new reference to None.
void* nothing() {
    python_incref(python_none);
    return python_none;
}

long zero() { return 0; }
long one() { return 1; }
long version() { return 13000; }
long major_version() { return 13; }
long handle() { return 4096; }
long most_threads() { return 1024; }
float one_millisecond() { return 1; }

// An H100's answers to cudaDeviceGetAttribute.
long attribute(int which) {
    constexpr int WARP_SIZE = 10, MULTIPROCESSORS = 16, MAJOR = 75, MINOR = 76;
    switch (which) {
        case WARP_SIZE:
            return 32;
        case MULTIPROCESSORS:
            return 132;
        case MAJOR:
            return 9;
        case MINOR:
            return 0;
        default:
            return 1024;
    }
}

// Aligned as CUDA's allocations are. Nothing is freed, since CuPy's pool uses its blocks again.
std::intptr_t allocate(std::size_t bytes) {
    constexpr std::intptr_t ALIGNMENT = 512;
    const auto address = reinterpret_cast<std::intptr_t>(std::calloc(bytes + ALIGNMENT, 1));
    return (address + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
}

// A larger copy or fill is skipped: it would add time that a device does not ask of the host.
constexpr std::size_t LARGEST_COPY = 1 << 16;

void* copy(void* to, const void* from, std::size_t bytes, int kind) {
    constexpr int HOST_TO_DEVICE = 1, DEVICE_TO_HOST = 2;
    if (kind == HOST_TO_DEVICE) ++uploads;
    if (kind == DEVICE_TO_HOST) ++downloads;
    if (bytes < LARGEST_COPY) std::memmove(to, from, bytes);
    return nothing();
}

void* fill(void* to, int value, std::size_t bytes) {
    if (bytes < LARGEST_COPY) std::memset(to, value, bytes);
    return nothing();
}

void* launch(void* /*function*/, unsigned /*grid_x*/, unsigned /*grid_y*/, unsigned /*grid_z*/,
             unsigned /*block_x*/, unsigned /*block_y*/, unsigned /*block_z*/,
             unsigned /*shared_bytes*/, void* /*stream*/, void** parameters) {
    ++launches;
    if (watch_launch != nullptr) watch_launch(parameters);
    return nothing();
}
}
