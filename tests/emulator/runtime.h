// Runs CUDA kernels on the host, one block at a time, with a fiber for each thread.
//
// A launch runs twice on copies of its buffers. The runs differ in the order of threads and blocks,
// in the bytes that fill shared memory, and in which end of each buffer touches a protected page.
// A correct kernel can tell none of this.

#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <cmath>
#include <cstring>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

// The kernels' `extern __shared__ unsigned char shared_bytes[]` declares this pointer.
unsigned char (*shared_memory)[];

namespace emulator {

enum Status { OK, OUT_OF_BOUNDS, ORDER_DEPENDENT, UNWRITTEN_SHARED, DIVERGENT_BARRIER };

constexpr size_t ARENA_BYTES = size_t(1) << 28;
constexpr size_t STACK_BYTES = size_t(1) << 16;
constexpr unsigned MOST_THREADS = 1024;

struct Dim { unsigned x; };
struct Fiber { jmp_buf context; bool exists, finished; };
struct Buffer { char* data; size_t bytes; };
struct Pointer { int argument, buffer; size_t offset; };
struct Launch {
    void (*body)(void**);
    void** arguments;
    unsigned blocks, threads;
    size_t shared_bytes;
    Buffer* buffers;
    int buffer_count;
    Pointer* pointers;
    int pointer_count;
};

static Dim thread_index, block_index;
static Fiber fibers[MOST_THREADS];
static jmp_buf scheduler;
static sigjmp_buf fault;
static const Launch* current;

// _setjmp switches without the system call of swapcontext, which only starts the fibers.
static void yield() {
    if (!_setjmp(fibers[thread_index.x].context)) _longjmp(scheduler, 1);
}

static void fiber_main() {
    for (;;) {
        current->body(current->arguments);
        fibers[thread_index.x].finished = true;
        yield();
    }
}

__attribute__((noinline)) static void resume(unsigned thread) {
    static char* stacks = new char[MOST_THREADS * (STACK_BYTES + 192)];
    thread_index.x = thread;
    if (_setjmp(scheduler)) return;
    if (fibers[thread].exists) _longjmp(fibers[thread].context, 1);
    fibers[thread].exists = true;
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks + thread * (STACK_BYTES + 192);  // skewed across cache sets
    context.uc_stack.ss_size = STACK_BYTES;
    context.uc_link = nullptr;
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

// Memory for one buffer, flush against the protected pages before or after its arena.
static char* guarded(size_t slot, size_t bytes, bool at_start) {
    static std::vector<char*> arenas;
    while (arenas.size() <= slot) {
        const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
        char* region = static_cast<char*>(mmap(nullptr, 3 * ARENA_BYTES, PROT_NONE, flags, -1, 0));
        mprotect(region + ARENA_BYTES, ARENA_BYTES, PROT_READ | PROT_WRITE);
        arenas.push_back(region + ARENA_BYTES);
    }
    return arenas[slot] + (at_start ? 0 : ARENA_BYTES - bytes);
}

static char* copy_of(const Launch& launch, int buffer, bool reversed) {
    return guarded(1 + buffer, launch.buffers[buffer].bytes, reversed);
}

static Status run(const Launch& launch, bool reversed, int poison) {
    for (int b = 0; b < launch.buffer_count; ++b) {
        memcpy(copy_of(launch, b, reversed), launch.buffers[b].data, launch.buffers[b].bytes);
    }
    for (int p = 0; p < launch.pointer_count; ++p) {
        const Pointer& pointer = launch.pointers[p];
        *static_cast<char**>(launch.arguments[pointer.argument]) =
            copy_of(launch, pointer.buffer, reversed) + pointer.offset;
    }
    char* shared = guarded(0, launch.shared_bytes, reversed);
    shared_memory = reinterpret_cast<unsigned char(*)[]>(shared);
    for (unsigned b = 0; b < launch.blocks; ++b) {
        block_index.x = reversed ? launch.blocks - 1 - b : b;
        memset(shared, poison, launch.shared_bytes);
        for (unsigned t = 0; t < launch.threads; ++t) fibers[t].finished = false;
        for (unsigned finished = 0; finished < launch.threads;) {
            // Each thread runs to the next barrier before its neighbour starts.
            for (unsigned t = 0; t < launch.threads; ++t) {
                const unsigned thread = reversed ? launch.threads - 1 - t : t;
                resume(thread);
                finished += fibers[thread].finished;
            }
            if (finished != 0 && finished != launch.threads) return DIVERGENT_BARRIER;
        }
    }
    return OK;
}

static std::string snapshot(const Launch& launch, bool reversed) {
    std::string bytes;
    for (int b = 0; b < launch.buffer_count; ++b) {
        bytes.append(copy_of(launch, b, reversed), launch.buffers[b].bytes);
    }
    return bytes;
}

static Status run_and_compare(const Launch& launch) {
    constexpr int NOT_A_NUMBER = 0xFF, FINITE = 0x3F;
    if (Status status = run(launch, false, NOT_A_NUMBER)) return status;
    const std::string first = snapshot(launch, false);
    if (Status status = run(launch, true, FINITE)) return status;
    if (snapshot(launch, true) != first) {
        run(launch, true, NOT_A_NUMBER);
        return snapshot(launch, true) == first ? UNWRITTEN_SHARED : ORDER_DEPENDENT;
    }
    for (int b = 0; b < launch.buffer_count; ++b) {
        memcpy(launch.buffers[b].data, copy_of(launch, b, true), launch.buffers[b].bytes);
    }
    return OK;
}

extern "C" int emulate(const Launch* launch) {
    struct sigaction handler = {}, previous;
    handler.sa_handler = [](int) { siglongjmp(fault, 1); };
    sigaction(SIGSEGV, &handler, &previous);
    current = launch;
    const Status status = sigsetjmp(fault, 1) ? OUT_OF_BOUNDS : run_and_compare(*launch);
    sigaction(SIGSEGV, &previous, nullptr);
    if (status != OK) {
        for (Fiber& fiber : fibers) fiber.exists = false;
    }
    return status;
}

// NumPy's code for a parameter's type, in upper case for a pointer to it.
template <class P>
constexpr char type_code() {
    using T = std::remove_cv_t<std::remove_pointer_t<P>>;
    static_assert(std::is_floating_point_v<T> || std::is_same_v<T, int> || std::is_same_v<T, long long>);
    const char code = std::is_floating_point_v<T> ? (sizeof(T) == 4 ? 'f' : 'd') : (sizeof(T) == 4 ? 'i' : 'q');
    return std::is_pointer_v<P> ? code - 'a' + 'A' : code;
}

template <auto kernel>
struct Export;

template <class... P, void (*kernel)(P...)>
struct Export<kernel> {
    static constexpr char signature[] = {type_code<P>()..., 0};

    template <size_t... I>
    static void call(void** arguments, std::index_sequence<I...>) {
        kernel(*static_cast<P*>(arguments[I])...);
    }
    static void body(void** arguments) { call(arguments, std::index_sequence_for<P...>{}); }
};

}  // namespace emulator

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(n) __attribute__((aligned(n)))
#define __shared__
#define __syncthreads emulator::yield
#define threadIdx emulator::thread_index
#define blockIdx emulator::block_index
#define shared_bytes (*shared_memory)
