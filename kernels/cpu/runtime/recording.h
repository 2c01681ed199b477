// A record of tasks, from which a benchmark models more cores than the machine has.
#pragma once

#include <vector>

namespace gq {

struct RecordedTeam {
    int threads;
    std::vector<double> seconds;  // of each task, with the set-up of its thread in the first
};

// While recording, this thread does the part of each thread of its teams, one after another.
void start_recording();
std::vector<RecordedTeam> stop_recording();

}  // namespace gq
