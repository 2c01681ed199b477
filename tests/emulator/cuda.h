// What a kernel expects of CUDA, for the host compiler. runtime.cpp runs it.
#pragma once

#include <type_traits>
#include <utility>

// Declared here, since <cmath> would double the time that a kernel takes to compile.
extern "C" {
double exp(double) noexcept, log(double) noexcept, log1p(double) noexcept, rint(double) noexcept;
double sin(double) noexcept, cos(double) noexcept;
double atan2(double, double) noexcept, pow(double, double) noexcept;
float expf(float) noexcept, logf(float) noexcept, log1pf(float) noexcept;
float sinf(float) noexcept, cosf(float) noexcept, atan2f(float, float) noexcept;
double sqrt(double) noexcept, fabs(double) noexcept;
float sqrtf(float) noexcept, fabsf(float) noexcept, nanf(const char*) noexcept;
}

namespace emulator {

struct Dim {
    unsigned x;
};

extern Dim thread_index, block_index, block_size;

void meet_block();
// Waits for the lanes of `mask`, and returns what the lane at this XOR distance offered.
unsigned long long meet_lanes(unsigned mask, unsigned long long offer, int distance);
[[noreturn]] void trap();

template <class To, class From>
To bits_as(From from) {
    To to{};
    __builtin_memcpy(&to, &from, sizeof to < sizeof from ? sizeof to : sizeof from);
    return to;
}

template <class V>
V shuffle(unsigned mask, V value, int distance) {
    static_assert(std::is_arithmetic_v<V>);
    return bits_as<V>(meet_lanes(mask, bits_as<unsigned long long>(value), distance));
}

// NumPy's code for a parameter's type, in upper case for a pointer to it; for a struct, its size.
template <class P>
constexpr int type_code() {
    using T = std::remove_cv_t<std::remove_pointer_t<P>>;
    static_assert(std::is_class_v<P> || std::is_floating_point_v<T> || std::is_same_v<T, int> ||
                  std::is_same_v<T, long long>);
    const char code =
        std::is_floating_point_v<T> ? (sizeof(T) == 4 ? 'f' : 'd') : (sizeof(T) == 4 ? 'i' : 'q');
    return std::is_class_v<P> ? -int(sizeof(P)) : std::is_pointer_v<P> ? code - 'a' + 'A' : code;
}

template <auto kernel>
struct Export;

template <class... P, void (*kernel)(P...)>
struct Export<kernel> {
    static constexpr int signature[] = {type_code<P>()..., 0};

    template <std::size_t... I>
    static void call(void** arguments, std::index_sequence<I...> /*positions*/) {
        kernel(*static_cast<P*>(arguments[I])...);
    }
    static void body(void** arguments) { call(arguments, std::index_sequence_for<P...>{}); }
};

}  // namespace emulator

// The kernels' `extern __shared__ unsigned char shared_bytes[]` declares this pointer again.
extern unsigned char (*shared_memory)[];

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __align__(n) __attribute__((aligned(n)))
#define __shared__
#define __syncthreads emulator::meet_block
#define __syncwarp(mask) emulator::meet_lanes(mask, 0, 0)
#define __shfl_xor_sync emulator::shuffle
#define __umul64hi(a, b) static_cast<unsigned long long>(__uint128_t{a} * (b) >> 64)
#define __trap emulator::trap
#define __float_as_int emulator::bits_as<int>
#define __int_as_float emulator::bits_as<float>
#define __double_as_longlong emulator::bits_as<long long>
#define __longlong_as_double emulator::bits_as<double>
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index
#define blockDim emulator::block_size
#define shared_bytes (*shared_memory)
