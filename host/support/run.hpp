#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "arcfpm/job.hpp"
#include "support/work.hpp"

namespace arcfpm {

class Stopwatch {
 public:
  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

/// What a stage took. The last two are those of the whole process while it lasted.
struct StageCost {
  double seconds = 0;
  double processor_seconds = 0;
  Work work = Work();
};

/// One call into the library: applies the Job's limits, and keeps its warnings and timings. Thread-safe.
class Run {
 public:
  explicit Run(Job job = {});

  [[nodiscard]] int threads() const { return job_.threads; }
  [[nodiscard]] double memory_bytes() const { return static_cast<double>(job_.memory_bytes); }

  /// How many pieces of work, each of so many bytes, fit in half of the memory; at least one.
  [[nodiscard]] int at_once(double bytes_each) const;

  void info(const std::string& message);
  /// A repeated warning is given once.
  void warn(const std::string& message);
  /// About one of many things, like a slide's stacks. Only the first few with the same message are named.
  void warn(const std::string& subject, const std::string& message);
  /// Throws Stopped if the caller wants to stop.
  void checkpoint();

  /// Ends the current stage and starts one of `steps` steps. Times add up under the stage's name.
  void stage(const std::string& name, long long steps = 0);
  void advance(long long steps = 1);

  std::map<std::string, StageCost> costs();
  std::map<std::string, double> seconds();
  std::vector<std::string> warnings();

 private:
  void book_time();

  Job job_;
  std::shared_ptr<void> thread_limit_;
  std::mutex mutex_;
  std::string stage_;
  long long steps_ = 0;
  long long done_ = 0;
  Stopwatch clock_;
  double processor_before_ = 0;
  Work work_before_;
  std::map<std::string, StageCost> costs_;
  std::vector<std::string> warnings_;
  std::map<std::string, std::set<std::string>> subjects_;
};

/// Calls body(0..count-1) on the thread pool, at most `at_once` at a time if that is positive.
void parallel_for(int count, const std::function<void(int)>& body, int at_once = 0);

/// Does tasks that share nothing, on the thread pool.
void side_by_side(const std::vector<std::function<void()>>& tasks);

/// Calls body(worker, item) for every item, in order, from `workers` threads of their own. After a failure no
/// item is started, those in flight finish, and the first failure is rethrown.
void for_each_on_workers(int workers, int items, const std::function<void(int worker, int item)>& body);

}  // namespace arcfpm
