// A pool of our own: GNU OpenMP hangs after fork, and its barriers wait for threads that have no
// core.
#include "threads.h"

#include <algorithm>
#include <atomic>
#include <cfenv>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#include "recording.h"
#include "scratch.h"

namespace gq {

namespace {

constexpr int MOST_THREADS = 256;

// The tasks that one thread starts with, on a cache line of their own.
struct alignas(64) TaskRange {
    std::atomic<Index> next;
    Index end;
};

}  // namespace

struct Job {
    void (*work)(const void*, Tasks&);
    const void* context;
    Index count;
    int threads;
    TaskRange* ranges;  // null for a job that stays on one thread
    std::atomic<bool> failed{false};
    std::exception_ptr error{};
    std::fenv_t mode{};      // the caller's rounding, and whether it flushes subnormals
    double* ends = nullptr;  // while recording, the time at which each task ends

    void fail() {
        if (!failed.exchange(true)) error = std::current_exception();
    }
};

namespace {

using Clock = std::chrono::steady_clock;

constexpr double CYCLES_PER_THREAD = 25000;            // less than this does not repay a helper
constexpr auto SPIN = std::chrono::microseconds(400);  // bridges the Python between two kernels
constexpr auto POLL = std::chrono::milliseconds(100);
constexpr auto IDLE = std::chrono::milliseconds(500);  // after which a helper frees its scratch

std::atomic<int> limit{1};

struct ThreadState {
    const Job* team = nullptr;
    Interruptible* interruptible = nullptr;
    bool records = false;
};
thread_local ThreadState state;
thread_local std::vector<RecordedTeam> recorded;

double seconds_now() {
    return std::chrono::duration<double>(Clock::now().time_since_epoch()).count();
}

// Yields as it spins, so that a thread with real work gets the core.
template <class Condition>
bool spin_until(const Condition& is_met) {
    const auto deadline = Clock::now() + SPIN;
    do {
        for (int round = 0; round < 2000; ++round) {
            if (is_met()) return true;
        }
        std::this_thread::yield();
    } while (Clock::now() < deadline);
    return false;
}

void take_part(Job& job, int seat) {
    state.team = &job;
    try {
        Tasks tasks(&job, seat);
        job.work(job.context, tasks);
    } catch (...) {
        job.fail();
    }
    state.team = nullptr;
}

void record(Job& job) {
    std::vector<double> seconds(job.count);
    const int threads = std::exchange(job.threads, 1);
    TaskRange stretch{};
    job.ranges = &stretch;
    job.ends = seconds.data();
    double start = seconds_now();
    for (int seat = 0; seat < threads && !job.failed; ++seat) {
        stretch.next = job.count * seat / threads;
        stretch.end = job.count * (seat + 1) / threads;
        take_part(job, 0);
    }
    if (job.failed) std::rethrow_exception(job.error);
    for (double& time : seconds) time -= std::exchange(start, time);
    recorded.push_back({threads, std::move(seconds)});
}

// The C library allocates a thread's variables on their first use, and ends the process if it
// cannot. So a new helper uses them all at once, having seen that there is room.
bool settle_in() noexcept {
    if (!has_room(1024 * KIB)) return false;
    state = {};
    free_scratch();
    return std::current_exception() == nullptr;  // for the variables that throwing needs
}

class Pool {
   public:
    // Returns false, having done nothing, if another caller has the pool.
    bool run(Job& job) {
        if (taken_.exchange(true)) return false;
        hire(job.threads - 1);
        for (int seat = 0; seat < job.threads; ++seat) {
            ranges_[seat].next.store(job.count * seat / job.threads, std::memory_order_relaxed);
            ranges_[seat].end = job.count * (seat + 1) / job.threads;
        }
        job.ranges = ranges_;
        std::fegetenv(&job.mode);
        job_ = &job;
        finished_ = 0;
        seats_ = job.threads - 1;
        if (sleepers_ > 0) {
            const std::scoped_lock lock(mutex_);
            for (int seat = 1; seat < job.threads; ++seat) wake_helper_.notify_one();
        }
        take_part(job, 0);
        wait_for(job, job.threads - 1 - seats_.exchange(0));
        taken_ = false;
        return true;
    }

   private:
    // Where that fails, the threads that exist do the work.
    void hire(int helpers) noexcept {
        for (; helpers_ < helpers; ++helpers_) {
            newcomer_ = Newcomer::STARTING;
            try {
                std::thread([this] {
                    const bool is_settled = settle_in();
                    newcomer_ = is_settled ? Newcomer::SETTLED : Newcomer::GONE;
                    if (is_settled) serve();
                }).detach();
            } catch (const std::exception&) {
                return;
            }
            while (newcomer_ == Newcomer::STARTING) std::this_thread::yield();
            if (newcomer_ == Newcomer::GONE) return;
        }
    }

    void wait_for(Job& job, int helpers) {
        const auto are_done = [&] { return finished_ == helpers; };
        if (are_done() || spin_until(are_done)) return;
        caller_sleeps_ = true;
        while (!are_done()) {
            try {
                if (state.interruptible != nullptr && !job.failed) state.interruptible->poll();
            } catch (const Interrupted&) {
                job.fail();
            }
            std::unique_lock lock(mutex_);
            wake_caller_.wait_for(lock, POLL, are_done);
        }
        caller_sleeps_ = false;
    }

    [[noreturn]] void serve() {
        const auto has_seat = [this] { return seats_ > 0; };
        while (true) {
            if (!spin_until(has_seat)) {
                std::unique_lock lock(mutex_);
                ++sleepers_;
                // Even a call that comes too late starts a spell of spinning, for the next one.
                if (!has_seat() && wake_helper_.wait_for(lock, IDLE) == std::cv_status::timeout) {
                    free_scratch();
                    if (!has_seat()) wake_helper_.wait(lock);
                }
                --sleepers_;
            }
            int seat = seats_;
            if (seat > 0 && seats_.compare_exchange_strong(seat, seat - 1)) {
                std::fesetenv(&job_->mode);
                take_part(*job_, seat);
                ++finished_;
                if (caller_sleeps_) {
                    const std::scoped_lock lock(mutex_);
                    wake_caller_.notify_one();
                }
            }
        }
    }

    enum class Newcomer : char { STARTING, SETTLED, GONE };

    TaskRange ranges_[MOST_THREADS]{};
    std::atomic<Newcomer> newcomer_{Newcomer::GONE};
    std::atomic<int> seats_{0}, finished_{0}, sleepers_{0};
    std::atomic<bool> taken_{false}, caller_sleeps_{false};
    int helpers_ = 0;
    Job* job_ = nullptr;
    std::mutex mutex_;
    std::condition_variable wake_helper_, wake_caller_;
};

// Never destroyed, since helpers outlive the program's statics. A forked child has none of the
// helpers and perhaps a locked mutex, so it builds a new pool over the old.
alignas(Pool) unsigned char pool_memory[sizeof(Pool)];
Pool* const pool = []() noexcept {
    call_in_forked_children([] { new (pool_memory) Pool; });
    return new (pool_memory) Pool;
}();

}  // namespace

int thread_limit() { return limit; }

void set_thread_limit(int threads) { limit = std::clamp(threads, 1, MOST_THREADS); }

void start_recording() { state.records = true; }

std::vector<RecordedTeam> stop_recording() {
    state.records = false;
    return std::exchange(recorded, {});
}

int threads_for(double cycles) {
    if (cycles < 2 * CYCLES_PER_THREAD || state.team != nullptr) return 1;
    return int(std::min(cycles / CYCLES_PER_THREAD, double(limit)));
}

Interruptible::Interruptible(bool (*should_stop)(void*), void* context)
    : should_stop_(should_stop),
      context_(context),
      outer_(state.interruptible),
      due_((Clock::now() + POLL).time_since_epoch().count()) {
    state.interruptible = this;
}

Interruptible::~Interruptible() { state.interruptible = outer_; }

void Interruptible::poll() {
    const auto now = Clock::now();
    if (now.time_since_epoch().count() < due_) return;
    due_ = (now + POLL).time_since_epoch().count();
    if (should_stop_(context_)) throw Interrupted{};
}

void checkpoint() {
    const ThreadState& here = state;
    if (here.team != nullptr && here.team->failed) throw Interrupted{};
    if (here.interruptible != nullptr) here.interruptible->poll();
}

bool Tasks::next(Index& task) {
    checkpoint();
    if (job_->ranges == nullptr) {
        task = position_++;
        return task < job_->count;
    }
    if (job_->ends != nullptr && taken_ >= 0) job_->ends[taken_] = seconds_now();
    for (; exhausted_ < job_->threads; ++exhausted_) {
        TaskRange& stretch = job_->ranges[(position_ + exhausted_) % job_->threads];
        taken_ = task = stretch.next.fetch_add(1, std::memory_order_relaxed);
        if (task < stretch.end) return true;
    }
    return false;
}

void run_team(Index count, int threads, void (*work)(const void*, Tasks&), const void* context) {
    Job job{work, context, count, int(std::min<Index>(threads, count)), nullptr};
    const bool is_shared = job.threads > 1 && state.team == nullptr;
    if (is_shared && state.records) {
        record(job);
    } else if (is_shared && pool->run(job)) {
        if (job.failed) std::rethrow_exception(job.error);
    } else {
        Tasks tasks(&job, 0);
        work(context, tasks);
    }
}

}  // namespace gq
