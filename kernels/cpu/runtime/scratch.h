// Working memory, which each thread keeps between calls because fresh pages are slow.
#pragma once

#include "system.h"

namespace gq {

// Uninitialised, aligned to a cache line, and valid within its scope. Throws std::bad_alloc.
class Scratch {
   public:
    Scratch(Index count, Index bytes_each);
    Scratch(const Scratch&) = delete;
    Scratch& operator=(const Scratch&) = delete;
    ~Scratch();

    template <class T>
    GQ_INLINE T* data() const {
        return static_cast<T*>(memory_);
    }

   private:
    void* memory_ = nullptr;
};

// Frees all that this thread keeps. It must hold no Scratch.
void free_scratch() noexcept;

// For a thread of the program's, as it leaves a kernel. Together, those keep a bounded amount.
void trim_scratch() noexcept;

}  // namespace gq
