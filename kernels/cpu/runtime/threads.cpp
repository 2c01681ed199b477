// A pool of our own: GNU OpenMP hangs after fork, and its barriers wait for threads that have no
// core.
#include "threads.h"

#include <algorithm>
#include <atomic>
#include <cfenv>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <memory>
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
    const Job* background = nullptr;  // the task that this helper runs
    bool has_background = false;      // whether this thread has started one
    Interruptible* interruptible = nullptr;
    bool records = false;
    double recorded_until = 0;
};
thread_local ThreadState state;
thread_local std::vector<Event> recorded;

// The threads that stay with a caller beside its background task, itself included.
int foreground_threads() { return std::max(1, limit / 4); }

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

void record(Event::Kind kind, int threads, double start, std::vector<double> seconds = {}) {
    recorded.push_back({kind, threads, start - state.recorded_until, std::move(seconds)});
    state.recorded_until = seconds_now();
}

void record_team(Job& job) {
    std::vector<double> seconds(job.count);
    const int threads = std::exchange(job.threads, 1);
    TaskRange stretch{};
    job.ranges = &stretch;
    job.ends = seconds.data();
    const double start = seconds_now();
    for (int seat = 0; seat < threads && !job.failed; ++seat) {
        stretch.next = job.count * seat / threads;
        stretch.end = job.count * (seat + 1) / threads;
        take_part(job, 0);
    }
    job.ranges = nullptr;
    if (job.failed) std::rethrow_exception(job.error);
    double previous = start;
    for (double& time : seconds) time -= std::exchange(previous, time);
    record(Event::Kind::TEAM, threads, start, std::move(seconds));
}

// The C library allocates a thread's variables on their first use, and ends the process if it
// cannot. So a new helper uses them all at once, having seen that there is room.
bool settle_in() noexcept {
    if (!has_room(1024 * KIB)) return false;
    state = {};
    free_scratch();
    return std::current_exception() == nullptr;  // for the variables that throwing needs
}

// The job that one leader shares out, with a seat for each helper that may join.
struct Team {
    TaskRange ranges[MOST_THREADS]{};
    Job* job = nullptr;
    std::atomic<int> seats{0}, finished{0};
    std::atomic<int> unused{0};  // threads that the job leaves to others
};

// It has two teams: the caller's, and that of a helper which runs a background task.
class Pool {
   public:
    // Returns false, having done nothing, if another caller has the pool.
    bool run(Job& job) {
        if (state.background != nullptr) {
            lead(background_, job);
            return true;
        }
        if (taken_.exchange(true)) return false;
        hire(job.threads - 1);
        lead(foreground_, job);
        taken_ = false;
        return true;
    }

    // Offers a background task to the helpers. Returns false if another caller has the pool.
    bool offer(Job& task) {
        if (taken_.exchange(true)) return false;
        const bool is_free = !has_task_.exchange(true);
        if (is_free) {
            hire(task.threads - 1);
            std::fegetenv(&task.mode);
            held_ = foreground_threads();
            is_task_done_ = false;
            offered_ = &task;
            wake_helpers(1);
        }
        taken_ = false;
        return is_free;
    }

    bool is_task_done() const { return is_task_done_; }

    // Ends the offer. Returns whether a helper had taken the task, once that is done.
    bool collect(Job& task) {
        const bool is_taken = offered_.exchange(nullptr) == nullptr;
        wake_helpers(held_.exchange(0) - 1);
        while (is_taken && !is_task_done_) {
            wait_until(task, [this] { return is_task_done_ || background_.seats > 0; });
            join(background_, 0);
        }
        has_task_ = false;
        return is_taken;
    }

   private:
    void lead(Team& team, Job& job) {
        for (int seat = 0; seat < job.threads; ++seat) {
            team.ranges[seat].next.store(job.count * seat / job.threads, std::memory_order_relaxed);
            team.ranges[seat].end = job.count * (seat + 1) / job.threads;
        }
        job.ranges = team.ranges;
        std::fegetenv(&job.mode);
        team.job = &job;
        team.unused.store(limit - job.threads, std::memory_order_relaxed);
        team.finished = 0;
        team.seats = job.threads - 1;
        wake_helpers(job.threads - 1);
        wake_leaders();  // A caller may be waiting for a seat.
        take_part(job, 0);
        const int joined = job.threads - 1 - team.seats.exchange(0);
        wait_until(job, [&] { return team.finished == joined; });
    }

    // Takes a seat and works, if more than `kept` seats are free.
    bool join(Team& team, int kept) {
        int seat = team.seats;
        if (seat <= kept || !team.seats.compare_exchange_strong(seat, seat - 1)) return false;
        std::fesetenv(&team.job->mode);
        take_part(*team.job, seat);
        ++team.finished;
        wake_leaders();
        return true;
    }

    // These seats of the background team stay free until the caller is done with its own work.
    int kept_seats() const { return std::max(0, held_ - std::max(0, background_.unused.load())); }

    void run_offered() {
        Job* task = offered_.exchange(nullptr);
        if (task == nullptr) return;
        std::fesetenv(&task->mode);
        state.background = task;
        try {
            Tasks none(task, 0);
            task->work(task->context, none);
        } catch (...) {
            task->fail();
        }
        state.background = nullptr;
        is_task_done_ = true;
        wake_leaders();
    }

    void wake_helpers(int count) {
        if (sleeping_helpers_ == 0) return;
        const std::scoped_lock lock(mutex_);
        for (int helper = 0; helper < count; ++helper) wake_helper_.notify_one();
    }

    void wake_leaders() {
        if (sleeping_leaders_ == 0) return;
        const std::scoped_lock lock(mutex_);
        wake_leader_.notify_all();
    }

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

    template <class Condition>
    void wait_until(Job& job, const Condition& is_met) {
        if (is_met() || spin_until(is_met)) return;
        ++sleeping_leaders_;
        while (!is_met()) {
            try {
                if (state.interruptible != nullptr && !job.failed) state.interruptible->poll();
            } catch (const Interrupted&) {
                job.fail();
            }
            std::unique_lock lock(mutex_);
            wake_leader_.wait_for(lock, POLL, is_met);
        }
        --sleeping_leaders_;
    }

    [[noreturn]] void serve() {
        const auto has_work = [this] {
            return foreground_.seats > 0 || offered_ != nullptr || background_.seats > kept_seats();
        };
        while (true) {
            if (!spin_until(has_work)) {
                std::unique_lock lock(mutex_);
                ++sleeping_helpers_;
                // Even a call that comes too late starts a spell of spinning, for the next one.
                if (!has_work() && wake_helper_.wait_for(lock, IDLE) == std::cv_status::timeout) {
                    free_scratch();
                    if (!has_work()) wake_helper_.wait(lock);
                }
                --sleeping_helpers_;
            }
            if (offered_ != nullptr) {
                run_offered();
            } else if (!join(foreground_, 0)) {
                join(background_, kept_seats());
            }
        }
    }

    enum class Newcomer : char { STARTING, SETTLED, GONE };

    Team foreground_, background_;
    std::atomic<Job*> offered_{nullptr};
    std::atomic<Newcomer> newcomer_{Newcomer::GONE};
    std::atomic<int> held_{0};  // threads that the background task must leave to its caller
    std::atomic<int> sleeping_helpers_{0}, sleeping_leaders_{0};
    std::atomic<bool> taken_{false}, has_task_{false}, is_task_done_{false};
    int helpers_ = 0;
    std::mutex mutex_;
    std::condition_variable wake_helper_, wake_leader_;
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

void start_recording() {
    state.records = true;
    state.recorded_until = seconds_now();
}

std::vector<Event> stop_recording() {
    record(Event::Kind::END, 1, seconds_now());
    state.records = false;
    return std::exchange(recorded, {});
}

int threads_for(double cycles) {
    if (cycles < 2 * CYCLES_PER_THREAD || state.team != nullptr) return 1;
    const bool is_beside = state.has_background && (state.records || !pool->is_task_done());
    const int most = is_beside ? foreground_threads() : limit.load();
    return int(std::min(cycles / CYCLES_PER_THREAD, double(most)));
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
    if (here.background != nullptr && here.background->failed) throw Interrupted{};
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
        record_team(job);
    } else if (is_shared && pool->run(job)) {
        if (job.failed) std::rethrow_exception(job.error);
    } else {
        Tasks tasks(&job, 0);
        work(context, tasks);
    }
}

void BackgroundTask::start(double cycles) {
    const int threads = threads_for(cycles);
    if (threads < 2 || state.has_background || state.background != nullptr) return;
    if (state.records) {
        record(Event::Kind::BACKGROUND, foreground_threads(), seconds_now());
        work_(context_);
        record(Event::Kind::END, 1, seconds_now());
        is_recorded_ = true;
    } else {
        const auto work = [](const void* context, Tasks& /*tasks*/) {
            const auto* task = static_cast<const BackgroundTask*>(context);
            task->work_(task->context_);
        };
        std::unique_ptr<Job> job(new Job{work, this, 1, threads, nullptr});
        if (!pool->offer(*job)) return;
        job_ = job.release();
    }
    state.has_background = true;
}

void BackgroundTask::finish() {
    if (job_ != nullptr || is_recorded_) state.has_background = false;
    if (is_recorded_) record(Event::Kind::END, 1, seconds_now());
    bool is_done = std::exchange(is_recorded_, false);
    if (const std::unique_ptr<Job> job{std::exchange(job_, nullptr)}) {
        is_done = pool->collect(*job);
        if (job->failed) std::rethrow_exception(job->error);
    }
    if (!is_done) work_(context_);
}

BackgroundTask::~BackgroundTask() {
    if (job_ != nullptr || is_recorded_) state.has_background = false;
    if (const std::unique_ptr<Job> job{job_}) {
        job->failed = true;
        pool->collect(*job);
    }
}

}  // namespace gq
