// A team: neighbouring threads that work on one matrix, and their memory.
#pragma once

#include "device.h"

namespace gq::cuda {

// Global memory for `teams` teams at a time.
struct Workspace {
    char* memory;
    Index bytes_each, teams;
};

// What is left of a team's workspace. Each thread keeps its own copy, in shared memory.
struct Arena {
    char *top, *end;
};

// SIZE is a power of two up to a warp, or else a whole block.
template <int SIZE>
struct Team {
    static_assert(SIZE <= WARP || SIZE == THREADS);
    static constexpr int BLOCK_THREADS = SIZE <= WARP ? 2 * WARP : SIZE;

    GQ_INLINE static int rank() { return thread_in_block() % SIZE; }

    // Waits for the others, and makes their writes visible.
    GQ_INLINE static void meet() {
        if constexpr (SIZE == THREADS) {
            __syncthreads();
        } else {
            __syncwarp(mask());
        }
    }

    // Joins a value from each thread, and gives all of them the result.
    template <class V, class Join>
    GQ_INLINE static V fold(V value, Join join) {
        if constexpr (SIZE == THREADS) {
            return fold_block(reinterpret_cast<V*>(shared<Arena>() + THREADS), value, join);
        } else {
            return fold_lanes(mask(), SIZE, value, join);
        }
    }

    // Calls `work(member)` for this team's share of a batch.
    template <class Work>
    GQ_INLINE static void for_each_member(const Workspace& workspace, Index batch, Work work) {
        const Index team = thread_in_grid() / SIZE;
        if (team >= workspace.teams) return;
        char* memory = workspace.memory + team * workspace.bytes_each;
        shared<Arena>()[thread_in_block()] = {memory, memory + workspace.bytes_each};
        for (Index member = team; member < batch; member += workspace.teams) work(member);
    }

   private:
    GQ_INLINE static unsigned mask() {
        return WHOLE_WARP >> (WARP - SIZE) << (thread_in_block() % WARP - rank());
    }
};

// One thread's values in an array that interleaves those of its team, so that their reads coalesce.
template <class V, int TEAM>
struct Interleaved {
    V* first;

    GQ_INLINE V& operator[](Index i) const {
        constexpr int ALIGNMENT = sizeof(V) < 16 ? sizeof(V) : 16;  // which allows vector loads
        return *static_cast<V*>(__builtin_assume_aligned(first + i * TEAM, ALIGNMENT));
    }
    GQ_INLINE Interleaved operator+(Index i) const { return {first + i * TEAM}; }
};

// Uninitialised values, `count` for each thread, that are valid within their scope.
template <class M, class V>
class Line {
   public:
    GQ_INLINE explicit Line(Index count) : start_(arena().top) {
        arena().top += round_up(count * M::TEAM * Index(sizeof(V)), 16);
        if (arena().top > arena().end) __trap();
    }
    Line(const Line&) = delete;
    Line& operator=(const Line&) = delete;
    GQ_INLINE ~Line() {
        M::meet();  // the next owner may deal these bytes out to other threads
        arena().top = start_;
    }

    GQ_INLINE Interleaved<V, M::TEAM> data() const {
        return {reinterpret_cast<V*>(start_) + M::rank()};
    }
    GQ_INLINE V& operator[](Index i) const { return data()[i]; }

   private:
    GQ_INLINE static Arena& arena() { return shared<Arena>()[thread_in_block()]; }

    char* start_;
};

}  // namespace gq::cuda
