#include "cli/console.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <atomic>
#include <csignal>

namespace arcfpm::cli {
namespace {

std::atomic<bool> stop = false;
std::atomic<bool> stop_at_once = false;

void on_signal(int /*number*/) {
  stop = true;
  if (!stop_at_once) return;
  constexpr std::string_view kMessage = "arcfpm: stopped early, while the input was opened\n";
  [[maybe_unused]] const auto written = write(STDERR_FILENO, kMessage.data(), kMessage.size());
  _exit(kResumable);
}

std::string duration(double seconds) {
  const auto whole = std::lround(seconds);
  return whole >= 3600 ? fmt::format("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60)
                       : fmt::format("{}:{:02}", whole / 60, whole % 60);
}

/// A closed or full log must not end the job.
void show(const std::string& text) { std::fputs(text.c_str(), stderr); }

}  // namespace

Console::Console() : terminal_(isatty(STDERR_FILENO) != 0) {}

void Console::clear() {
  if (line_open_) show("\r\x1b[K");
  line_open_ = false;
}

void Console::say(Severity severity, const std::string& message) {
  if (quiet && severity == Severity::info) return;
  clear();
  show((severity == Severity::warning ? "warning: " : "") + message + "\n");
}

void Console::error(const std::string& message) {
  clear();
  show("arcfpm: " + message + "\n");
}

void Console::progress(const std::string& stage, double fraction) {
  const bool started = stage != stage_ || fraction == 0;
  if (started) stage_clock_ = {};
  stage_ = stage;
  if (quiet || (!started && since_shown_.seconds() < (!terminal_ ? 10 : fraction < 1 ? 0.1 : 0))) return;
  since_shown_ = {};
  const std::string state = fraction > 0 ? fmt::format(" {:3.0f}%, ETA {}", 100 * fraction,
                                                       duration(stage_clock_.seconds() * (1 / fraction - 1)))
                                         : " ...";
  clear();
  const auto filled = static_cast<std::size_t>(std::lround(30 * fraction));
  show(terminal_ ? fmt::format("{:9} [{:30}]{}", stage, std::string(filled, '#'), state)
                 : stage + state + "\n");
  line_open_ = terminal_;
}

void watch_signals() {
  for (const int number : {SIGTERM, SIGUSR1, SIGINT}) {
    struct sigaction action {};
    action.sa_handler = on_signal;
    action.sa_flags = static_cast<int>(SA_RESTART | (number == SIGINT ? SA_RESETHAND : 0));
    sigaction(number, &action, nullptr);
  }
  // Past a file size limit, fail the write and say so.
  std::signal(SIGXFSZ, SIG_IGN);
}

bool stop_requested() { return stop; }

StopAtOnce::StopAtOnce() { stop_at_once = true; }
StopAtOnce::~StopAtOnce() { stop_at_once = false; }

}  // namespace arcfpm::cli
