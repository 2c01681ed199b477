// What differs between Linux, macOS and Windows.
#pragma once

#include "../../common/algebra.h"

namespace gq {

constexpr Index KIB = 1024, HUGE_PAGE = 2048 * KIB;

// Null if there is no room. With the alignment of a huge page, it asks for those.
void* allocate_aligned(Index bytes, Index alignment) noexcept;
void free_aligned(void* memory) noexcept;

// Lets the system have the pages of a block that is about to be freed.
void discard_pages(void* memory, Index bytes) noexcept;

// Whether the process could map this much more memory.
bool has_room(Index bytes) noexcept;

void call_in_forked_children(void (*handler)()) noexcept;

// Calls `function`. If that ends the thread, it sleeps for ever instead, with nothing unwound.
void call_or_hang(void (*function)(void*), void* argument);

// The size of the largest cache that a core has to itself.
Index core_cache_bytes();

}  // namespace gq
