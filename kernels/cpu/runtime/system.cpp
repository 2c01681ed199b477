#include "system.h"

#include <algorithm>
#include <cstdlib>

#ifdef _WIN32
#include <malloc.h>
#else
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>
#endif

namespace gq {

#ifdef _WIN32

void* allocate_aligned(Index bytes, Index /*alignment*/) noexcept {
    return _aligned_malloc(bytes, 64);  // huge pages need a privilege there
}
void free_aligned(void* memory) noexcept { _aligned_free(memory); }
void discard_pages(void* /*memory*/, Index /*bytes*/) noexcept {}  // freeing does that
bool has_room(Index /*bytes*/) noexcept { return true; }  // a thread starts with its variables
void call_in_forked_children(void (* /*handler*/)()) noexcept {}
void call_or_hang(void (*function)(void*), void* argument) { function(argument); }

#else

void* allocate_aligned(Index bytes, Index alignment) noexcept {
    void* memory = nullptr;
    if (posix_memalign(&memory, alignment, bytes) != 0) return nullptr;
#ifdef MADV_HUGEPAGE
    if (alignment == HUGE_PAGE) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return memory;
}

void free_aligned(void* memory) noexcept { std::free(memory); }

void discard_pages(void* memory, Index bytes) noexcept { madvise(memory, bytes, MADV_DONTNEED); }

bool has_room(Index bytes) noexcept {
    void* room = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return room != MAP_FAILED && munmap(room, bytes) == 0;
}

void call_in_forked_children(void (*handler)()) noexcept {
    pthread_atfork(nullptr, nullptr, handler);
}

// This file is compiled without exceptions, so that the handler needs no unwinder of ours. One that
// is linked in, as zig's is, would crash on the C library's.
void call_or_hang(void (*function)(void*), void* argument) {
    void (*const hang)(void*) = [](void*) {
        while (true) pause();
    };
    pthread_cleanup_push(hang, nullptr);
    function(argument);
    pthread_cleanup_pop(0);
}

#endif

Index core_cache_bytes() {
#ifdef _SC_LEVEL2_CACHE_SIZE
    static const Index reported = sysconf(_SC_LEVEL2_CACHE_SIZE);
    if (reported > 0) return std::clamp(reported, 256 * KIB, 2048 * KIB);
#endif
    return 512 * KIB;
}

}  // namespace gq
