// A team: neighbouring threads that work on one matrix, and their memory.
#pragma once

#include "device.h"

namespace gq::cuda {

// Memory for `teams` teams at a time: so many bytes for each that are global, and that are shared.
struct Workspace {
    char* memory;
    Index bytes_each, shared_each, teams;
};

// What is left of a team's two kinds of memory. Each thread keeps its own copy, in shared memory.
struct Arena {
    struct Region {
        char *top, *end;
    } near, far;
};

// SIZE is a power of two up to a warp, or else a whole block. From a warp up, a team has a block
// to itself.
template <int SIZE>
struct Team {
    static_assert(SIZE <= WARP || SIZE == THREADS);
    static constexpr int BLOCK_THREADS = SIZE < WARP ? 2 * WARP : SIZE;

    GQ_INLINE static int rank() { return thread_in_block() % SIZE; }

    // Waits for the others, and makes their writes visible.
    GQ_INLINE static void sync() {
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
        char* near = reinterpret_cast<char*>(shared<Arena>() + BLOCK_THREADS) + FOLDING_BYTES;
        shared<Arena>()[thread_in_block()] = {{near, near + workspace.shared_each},
                                              {memory, memory + workspace.bytes_each}};
        for (Index member = team; member < batch; member += workspace.teams) work(member);
    }

   private:
    static constexpr int FOLDING_BYTES = THREADS / WARP * sizeof(Quaternion<double>);

    GQ_INLINE static unsigned mask() {
        return FULL_WARP >> (WARP - SIZE) << (thread_in_block() % WARP - rank());
    }
};

// One thread's values in an array that interleaves those of its team, so that their reads coalesce.
template <class V, int TEAM>
struct Interleaved {
    V* first;

    GQ_INLINE V& operator[](Index i) const {
        constexpr int ALIGNMENT = sizeof(V) < 16 ? sizeof(V) : 16;  // This allows vector loads.
        return *static_cast<V*>(__builtin_assume_aligned(first + i * TEAM, ALIGNMENT));
    }
    GQ_INLINE Interleaved operator+(Index i) const { return {first + i * TEAM}; }
};

// Bytes that are valid within their scope. They are in shared memory if there is room, so what is
// worked on most should be asked for first.
template <class M>
class Bytes {
   public:
    GQ_INLINE explicit Bytes(Index count) {
        Arena::Region& region =
            count <= arena().near.end - arena().near.top ? arena().near : arena().far;
        start_ = region.top;
        region.top += round_up(count, 16);
        if (region.top > region.end) __trap();
    }
    Bytes(const Bytes&) = delete;
    Bytes& operator=(const Bytes&) = delete;
    GQ_INLINE ~Bytes() {
        M::sync();  // the next owner may deal these bytes out to other threads
        const bool is_near = start_ >= shared<char>() && start_ <= arena().near.end;
        (is_near ? arena().near : arena().far).top = start_;
    }

   protected:
    char* start_;

   private:
    GQ_INLINE static Arena& arena() { return shared<Arena>()[thread_in_block()]; }
};

// Uninitialised values, `count` for each thread.
template <class M, class V>
struct Line : Bytes<M> {
    GQ_INLINE explicit Line(Index count) : Bytes<M>(count * M::TEAM * Index(sizeof(V))) {}

    GQ_INLINE Interleaved<V, M::TEAM> data() const {
        return {reinterpret_cast<V*>(this->start_) + M::rank()};
    }
    GQ_INLINE V& operator[](Index i) const { return data()[i]; }
};

// Values that all threads work out alike and write once, so that one copy serves them.
template <class M, class V>
struct Record : Bytes<M> {
    GQ_INLINE explicit Record(Index count) : Bytes<M>(count * Index(sizeof(V))) {}

    GQ_INLINE V* data() const { return reinterpret_cast<V*>(this->start_); }
    GQ_INLINE V& operator[](Index i) const { return data()[i]; }
};

}  // namespace gq::cuda
