#include "scratch.h"

#include <atomic>
#include <memory>
#include <new>
#include <utility>
#include <vector>

namespace gq {
namespace {

constexpr Index LARGEST_KEPT = 8 * HUGE_PAGE;
constexpr Index KEPT_BY_CALLERS = 32 * HUGE_PAGE;

// Under AddressSanitizer each request gets exactly its own memory, so that an overrun shows.
#ifdef GQ_SANITIZE
constexpr bool REUSES = false;
#else
constexpr bool REUSES = true;
#endif

struct Block {
    std::unique_ptr<void, decltype(&free_aligned)> memory{nullptr, free_aligned};
    Index bytes = 0;
};

Block allocate(Index bytes) {
    // Only on one huge page is a block spread evenly over the sets of the core's cache.
    const bool is_large = REUSES && bytes >= 256 * KIB;
    if (is_large) bytes = (bytes + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
    void* memory = allocate_aligned(bytes, is_large ? HUGE_PAGE : 64);
    if (memory == nullptr) throw std::bad_alloc();
    return {{memory, free_aligned}, bytes};
}

std::atomic<Index> kept_by_callers{0};

// One thread's part of that.
class Share {
   public:
    Share() = default;
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share() { set(0); }

    // Returns the new total.
    Index set(Index bytes) { return kept_by_callers += bytes - std::exchange(bytes_, bytes); }

   private:
    Index bytes_ = 0;
};

// Scopes nest, so the block at each depth is reused by the next scope at that depth.
struct Blocks {
    std::vector<Block> at_depth;
    size_t depth = 0;
    Share share;
};
thread_local Blocks blocks;

}  // namespace

Scratch::Scratch(Index count, Index bytes_each) {
    if (count == 0) return;
    if (count < 0 || count > (Index{1} << 56) / bytes_each) throw std::bad_alloc();
    Blocks& mine = blocks;
    if (mine.depth == mine.at_depth.size()) mine.at_depth.emplace_back();
    Block& block = mine.at_depth[mine.depth];
    if (block.bytes < count * bytes_each) {
        block = {};
        block = allocate(count * bytes_each);
    }
    memory_ = block.memory.get();
    ++mine.depth;
}

Scratch::~Scratch() {
    if (memory_ == nullptr) return;
    Blocks& mine = blocks;
    Block& block = mine.at_depth[--mine.depth];
    if (!REUSES || block.bytes > LARGEST_KEPT) block = {};
}

void free_scratch() noexcept {
    // The C library would keep what is freed, in a heap for each thread.
    for (const Block& block : blocks.at_depth) {
        if (block.bytes >= HUGE_PAGE) discard_pages(block.memory.get(), block.bytes);
    }
    blocks.at_depth.clear();
}

void trim_scratch() noexcept {
    Blocks& mine = blocks;
    if (mine.depth > 0) return;  // a signal handler's call, within another
    Index bytes = 0;
    for (const Block& block : mine.at_depth) bytes += block.bytes;
    if (mine.share.set(bytes) <= KEPT_BY_CALLERS) return;
    free_scratch();
    mine.share.set(0);
}

}  // namespace gq
