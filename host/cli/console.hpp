#pragma once

#include <string>

#include "arcfpm/job.hpp"
#include "support/run.hpp"

namespace arcfpm::cli {

/// Standard error: one line that redraws itself on a terminal, and plain lines in a log file.
class Console {
 public:
  Console();

  void say(Severity severity, const std::string& message);
  void progress(const std::string& stage, double fraction);
  void error(const std::string& message);
  void clear();

  bool quiet = false;

 private:
  bool terminal_;
  bool line_open_ = false;
  std::string stage_;
  Stopwatch stage_clock_;
  Stopwatch since_shown_;
};

/// SIGTERM, SIGUSR1 and SIGINT ask for a stop. A second SIGINT kills.
void watch_signals();
bool stop_requested();

/// While it lives, such a signal ends the program on the spot: for work that polls nothing and writes
/// nothing.
class StopAtOnce {
 public:
  StopAtOnce();
  StopAtOnce(const StopAtOnce&) = delete;
  StopAtOnce& operator=(const StopAtOnce&) = delete;
  ~StopAtOnce();
};

enum ExitCode { kDone = 0, kFailed = 1, kWrongInput = 2, kNoDevice = 3, kNoPose = 4, kResumable = 75 };

}  // namespace arcfpm::cli
