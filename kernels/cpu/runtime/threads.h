// Sharing work between threads.
//
// The caller always works too, and waits only for helpers that have joined in. So a helper that
// gets no core delays nobody. A task must not depend on which thread runs it, or on how many there
// are.
#pragma once

#include <exception>

#include "../../common/algebra.h"

namespace gq {

int thread_limit();
void set_thread_limit(int threads);

// How many threads work of about this many cycles would get if it started here.
int threads_for(double cycles);

// Thrown once the check of an `Interruptible` has returned true.
struct Interrupted : std::exception {};

// While this lives, its thread calls `should_stop(context)` between tasks, a few times a second.
class Interruptible {
   public:
    Interruptible(bool (*should_stop)(void*), void* context);
    Interruptible(const Interruptible&) = delete;
    Interruptible& operator=(const Interruptible&) = delete;
    ~Interruptible();

    void poll();

   private:
    bool (*should_stop_)(void*);
    void* context_;
    Interruptible* outer_;
    long long due_;
};

// Throws if the call should end. Taking a task does this too; it is for loops within a long task.
void checkpoint();

struct Job;

// One thread's supply of tasks: a stretch of its own in order, then what the others have left.
class Tasks {
   public:
    GQ_INLINE Tasks(Job* job, Index position) : job_(job), position_(position) {}
    bool next(Index& task);

   private:
    Job* job_;
    Index position_, taken_ = -1;
    int exhausted_ = 0;
};

void run_team(Index count, int threads, void (*work)(const void*, Tasks&), const void* context);

// Calls `work(tasks)` on up to `threads` threads, which together take tasks 0 to count − 1. Within
// such a call, further ones stay on their thread. The first exception is thrown again here.
template <class Work>
GQ_INLINE void share_tasks(Index count, int threads, const Work& work) {
    const auto call = [](const void* context, Tasks& tasks) {
        (*static_cast<const Work*>(context))(tasks);
    };
    run_team(count, threads, call, &work);
}

// Calls `body(task)` for each task. Short ones are handed out in groups.
template <class Body>
GQ_INLINE void parallel_for(Index count, double cycles_each, const Body& body) {
    constexpr double SHORTEST_GROUP = 4000;
    const auto group = Index(SHORTEST_GROUP / (cycles_each + 1)) + 1;
    const auto run = [&](Index first) {
        for (Index task = first; task < count && task < first + group; ++task) body(task);
    };
    if (count <= group) return run(0);
    const int threads = threads_for(cycles_each * double(count));
    share_tasks((count + group - 1) / group, threads, [&](Tasks& tasks) {
        for (Index task = 0; tasks.next(task);) run(task * group);
    });
}

// Work of about this many cycles that a helper runs, with teams of its own, while this thread goes
// on with a quarter of the threads. If no helper is free, `finish` runs it here.
class BackgroundTask {
   public:
    // `work` must outlive this.
    template <class Work>
    GQ_INLINE BackgroundTask(double cycles, const Work& work)
        : work_([](const void* context) { (*static_cast<const Work*>(context))(); }),
          context_(&work) {
        start(cycles);
    }
    BackgroundTask(const BackgroundTask&) = delete;
    BackgroundTask& operator=(const BackgroundTask&) = delete;
    ~BackgroundTask();  // cancels a task that is not finished, and waits for its helper

    // Joins in until the work is done, and throws what it has thrown. Call this once.
    void finish();

   private:
    void start(double cycles);

    void (*work_)(const void*);
    const void* context_;
    Job* job_ = nullptr;  // while the work is on offer or running
    bool is_recorded_ = false;
};

// A flag that any thread may set. It is read once they are done.
class Flag {
   public:
    GQ_INLINE void raise() { __atomic_store_n(&raised_, true, __ATOMIC_RELAXED); }
    GQ_INLINE bool is_raised() const { return raised_; }

   private:
    bool raised_ = false;
};

}  // namespace gq
