// A record of tasks, from which a benchmark models more cores than the machine has.
#pragma once

#include <vector>

namespace gq {

struct Event {
    // After BACKGROUND come the events of that task up to an END, and then its caller's up to
    // another. The last event is an END too.
    enum class Kind : char { TEAM, BACKGROUND, END };

    Kind kind;
    int threads;            // of a team, or those that stay with the caller of a background task
    double serial_seconds;  // since the event before
    std::vector<double> seconds;  // of each task, with the set-up of its thread in the first
};

// While recording, this thread does the part of each thread of its teams, one after another.
void start_recording();
std::vector<Event> stop_recording();

}  // namespace gq
