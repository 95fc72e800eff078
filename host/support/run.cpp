#include "support/run.hpp"

#include <tbb/global_control.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <atomic>
#include <thread>

#include "support/fail.hpp"
#include "support/resources.hpp"
#include "support/text.hpp"

namespace arcfpm {

Run::Run(Job job) : job_(std::move(job)) {
  if (job_.threads < 0 || job_.threads > 4096)
    fail("threads is {}; give 1 to 4096, or 0 for all", job_.threads);
  if (job_.threads == 0) job_.threads = granted_threads();
  if (job_.memory_bytes == 0) job_.memory_bytes = granted_memory_bytes();
  thread_limit_ = std::make_shared<tbb::global_control>(tbb::global_control::max_allowed_parallelism,
                                                        static_cast<std::size_t>(job_.threads));
}

int Run::at_once(double bytes_each) const {
  return static_cast<int>(std::clamp<double>(memory_bytes() / 2 / bytes_each, 1, job_.threads));
}

void Run::info(const std::string& message) {
  const std::lock_guard lock(mutex_);
  if (job_.log) job_.log(Severity::info, message);
}

void Run::warn(const std::string& message) {
  const std::lock_guard lock(mutex_);
  if (std::find(warnings_.begin(), warnings_.end(), message) != warnings_.end()) return;
  warnings_.push_back(message);
  if (job_.log) job_.log(Severity::warning, message);
}

void Run::warn(const std::string& subject, const std::string& message) {
  constexpr std::size_t kMostNamed = 6;
  std::unique_lock lock(mutex_);
  std::set<std::string>& named = subjects_[message];
  if (named.size() < kMostNamed) named.insert(subject);
  const bool is_named = named.contains(subject);
  lock.unlock();
  warn(about(is_named ? subject : "and more like those", message));
}

void Run::checkpoint() {
  const std::lock_guard lock(mutex_);
  if (job_.should_stop && job_.should_stop()) throw Stopped("stopped on request");
}

void Run::book_time() {
  const double processor = processor_seconds();
  const Work work = work_so_far();
  if (!stage_.empty()) {
    StageCost& cost = costs_[stage_];
    cost.seconds += clock_.seconds();
    cost.processor_seconds += processor - processor_before_;
    cost.work.add(work);
    cost.work.add(work_before_, -1);
  }
  processor_before_ = processor;
  work_before_ = work;
  clock_ = {};
}

void Run::stage(const std::string& name, long long steps) {
  checkpoint();
  const std::lock_guard lock(mutex_);
  book_time();
  stage_ = name;
  steps_ = steps;
  done_ = 0;
  if (job_.progress) job_.progress(stage_, 0);
}

void Run::advance(long long steps) {
  checkpoint();
  const std::lock_guard lock(mutex_);
  done_ += steps;
  if (job_.progress && steps_ > 0) {
    job_.progress(stage_, std::min(1.0, static_cast<double>(done_) / static_cast<double>(steps_)));
  }
}

std::map<std::string, StageCost> Run::costs() {
  const std::lock_guard lock(mutex_);
  book_time();
  return costs_;
}

std::map<std::string, double> Run::seconds() {
  std::map<std::string, double> seconds;
  for (const auto& [stage, cost] : costs()) seconds[stage] = cost.seconds;
  return seconds;
}

std::vector<std::string> Run::warnings() {
  const std::lock_guard lock(mutex_);
  return warnings_;
}

void parallel_for(int count, const std::function<void(int)>& body, int at_once) {
  if (at_once <= 0) return tbb::parallel_for(0, count, body);
  // A thread that waits for an inner loop must not take on another item meanwhile, with all of its memory.
  const auto loop = [&] {
    tbb::parallel_for(0, count, [&](int i) { tbb::this_task_arena::isolate([&] { body(i); }); });
  };
  if (at_once < tbb::this_task_arena::max_concurrency()) {
    tbb::task_arena(at_once).execute(loop);
  } else {
    loop();
  }
}

void side_by_side(const std::vector<std::function<void()>>& tasks) {
  parallel_for(static_cast<int>(tasks.size()), [&](int i) { tasks[i](); });
}

void for_each_on_workers(int workers, int items, const std::function<void(int, int)>& body) {
  std::atomic<int> next = 0;
  std::once_flag first_failure;
  std::exception_ptr failure;
  const auto work = [&](int worker) {
    try {
      for (int item = next++; item < items; item = next++) body(worker, item);
    } catch (...) {
      next = items;
      std::call_once(first_failure, [&] { failure = std::current_exception(); });
    }
  };
  {
    std::vector<std::jthread> others;
    for (int worker = 1; worker < std::min(workers, items); ++worker) others.emplace_back(work, worker);
    work(0);
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace arcfpm
