// Runs CUDA kernels on the host, one block at a time, with a fiber for each thread.
//
// A launch runs twice on copies of its buffers. The runs differ in the order of threads and blocks,
// in the bytes that fill shared memory, and in which end of each buffer touches a protected page.
// A correct kernel can tell none of this. Lanes never run in lockstep: each goes on alone until it
// waits for others, and a warp goes on until all of it waits for the block.

#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <cstring>
#include <string>
#include <vector>

#include "cuda.h"

unsigned char (*shared_memory)[];

namespace emulator {

enum Status {
    OK,
    OUT_OF_BOUNDS,
    ORDER_DEPENDENT,
    UNWRITTEN_SHARED,
    DIVERGENT_BARRIER,
    DIVERGENT_WARP,
    TRAPPED
};
enum State { WAITS_FOR_LANES, WAITS_FOR_BLOCK, FINISHED };

constexpr size_t ARENA_BYTES = size_t(1) << 28;
constexpr size_t STACK_BYTES = size_t(1) << 16;
constexpr unsigned MOST_THREADS = 1024, WARP = 32;

struct Fiber {
    State state;
    unsigned mask;
    int distance;
    unsigned long long offer, answer;
    bool exists;
    void* context[5];
};
struct Buffer {
    char* data;
    size_t bytes;
};
struct Pointer {
    char** place;
    size_t buffer, offset;
};
struct Launch {
    void (*body)(void**);
    void** arguments;
    unsigned blocks, threads;
    size_t shared_size;
    Buffer* buffers;
    int buffer_count;
    Pointer* pointers;
    int pointer_count;
};

Dim thread_index, block_index, block_size;
static Fiber fibers[MOST_THREADS];
static void* scheduler[5];
static sigjmp_buf fault;
static const Launch* current;

// These builtins switch without the system call of swapcontext, which only starts the fibers.
__attribute__((noinline)) static void jump(void** to) { __builtin_longjmp(to, 1); }

static void yield(State state) {
    fibers[thread_index.x].state = state;
    if (!__builtin_setjmp(fibers[thread_index.x].context)) jump(scheduler);
}

void meet_block() { yield(WAITS_FOR_BLOCK); }

unsigned long long meet_lanes(unsigned mask, unsigned long long offer, int distance) {
    Fiber& fiber = fibers[thread_index.x];
    const unsigned lane = thread_index.x % WARP;
    if (!(mask >> lane & mask >> (lane ^ distance) & 1)) siglongjmp(fault, DIVERGENT_WARP);
    fiber.mask = mask;
    fiber.offer = offer;
    fiber.distance = distance;
    yield(WAITS_FOR_LANES);
    return fiber.answer;
}

void trap() { siglongjmp(fault, TRAPPED); }

static void fiber_main() {
    for (;;) {
        current->body(current->arguments);
        yield(FINISHED);
    }
}

__attribute__((noinline)) static void resume(unsigned thread) {
    static char* stacks = new char[MOST_THREADS * (STACK_BYTES + 192)];
    thread_index.x = thread;
    if (__builtin_setjmp(scheduler)) return;
    if (fibers[thread].exists) jump(fibers[thread].context);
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

// Always goes on with the first lane that can, so one group of lanes may get far ahead of another.
// Returns whether no lane is left waiting for lanes.
static bool run_warp(unsigned first, bool reversed) {
    Fiber* lanes = fibers + first;
    unsigned waiting = 0;
    for (unsigned ready = ~0U; ready != 0;) {
        const int next = reversed ? 31 - __builtin_clz(ready) : __builtin_ctz(ready);
        ready &= ~(1U << next);
        resume(first + next);
        if (lanes[next].state != WAITS_FOR_LANES) continue;
        const unsigned mask = lanes[next].mask;
        waiting |= 1U << next;
        if ((waiting & mask) != mask) continue;
        for (unsigned rest = mask; rest != 0; rest &= rest - 1) {
            const int lane = __builtin_ctz(rest);
            if (lanes[lane].mask != mask) return false;
            lanes[lane].answer = lanes[lane ^ lanes[lane].distance].offer;
        }
        waiting &= ~mask;
        ready |= mask;
    }
    return waiting == 0;
}

static Status run_block(unsigned threads, bool reversed) {
    for (unsigned finished = 0; finished < threads;) {
        for (unsigned first = 0; first < threads; first += WARP) {
            if (!run_warp(reversed ? threads - WARP - first : first, reversed))
                return DIVERGENT_WARP;
        }
        for (unsigned t = 0; t < threads; ++t) finished += fibers[t].state == FINISHED;
        if (finished != 0 && finished != threads) return DIVERGENT_BARRIER;
    }
    return OK;
}

static Status run(const Launch& launch, bool reversed, int poison) {
    for (int b = 0; b < launch.buffer_count; ++b) {
        memcpy(copy_of(launch, b, reversed), launch.buffers[b].data, launch.buffers[b].bytes);
    }
    for (int p = 0; p < launch.pointer_count; ++p) {
        const Pointer& pointer = launch.pointers[p];
        *pointer.place = copy_of(launch, pointer.buffer, reversed) + pointer.offset;
    }
    char* shared = guarded(0, launch.shared_size, reversed);
    shared_memory = reinterpret_cast<unsigned char (*)[]>(shared);
    for (unsigned b = 0; b < launch.blocks; ++b) {
        block_index.x = reversed ? launch.blocks - 1 - b : b;
        memset(shared, poison, launch.shared_size);
        if (Status status = run_block(launch.threads, reversed)) return status;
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

// Whether this thread takes subnormals for zeros, as a GPU does in float32 under CuPy's flags.
extern "C" void set_flushing(int is_on) {
#ifdef __x86_64__
    constexpr unsigned BITS = 0x8040;
    __builtin_ia32_ldmxcsr((__builtin_ia32_stmxcsr() & ~BITS) | (is_on != 0 ? BITS : 0));
#else
    constexpr unsigned BITS = 1U << 24;
    __builtin_aarch64_set_fpcr((__builtin_aarch64_get_fpcr() & ~BITS) | (is_on != 0 ? BITS : 0));
#endif
}

extern "C" int emulate(const Launch* launch) {
    struct sigaction handler = {}, previous;
    handler.sa_handler = [](int) { siglongjmp(fault, OUT_OF_BOUNDS); };
    sigaction(SIGSEGV, &handler, &previous);
    current = launch;
    block_size.x = launch->threads;
    int status = sigsetjmp(fault, 1);
    if (status == OK) status = run_and_compare(*launch);
    sigaction(SIGSEGV, &previous, nullptr);
    if (status != OK) {
        for (Fiber& fiber : fibers) fiber.exists = false;
    }
    return status;
}

}  // namespace emulator
