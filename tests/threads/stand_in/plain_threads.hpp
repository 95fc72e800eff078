#pragma once

// Stands in for oneTBB, whose own synchronisation ThreadSanitizer cannot see.

#include <atomic>
#include <future>
#include <mutex>
#include <vector>

// NOLINTBEGIN(readability-identifier-naming): these are oneTBB's names
namespace tbb {

struct global_control {
  enum parameter { max_allowed_parallelism };
  global_control(parameter /*which*/, std::size_t /*value*/) {}
};

namespace this_task_arena {
template <class Work>
void isolate(const Work& work) {
  work();
}
inline int max_concurrency() { return 3; }
}  // namespace this_task_arena

struct task_arena {
  explicit task_arena(int /*threads*/) {}
  template <class Work>
  void execute(const Work& work) {
    work();
  }
};

template <class Body>
void parallel_for(int first, int end, const Body& body) {
  std::atomic<int> next = first;
  std::vector<std::future<void>> threads(this_task_arena::max_concurrency());
  for (auto& thread : threads) {
    thread = std::async(std::launch::async, [&] {
      for (int i = next++; i < end; i = next++) body(i);
    });
  }
  for (auto& thread : threads) thread.get();
}

struct collaborative_once_flag {
  std::mutex mutex;
  bool done = false;
};

template <class Work>
void collaborative_call_once(collaborative_once_flag& flag, const Work& work) {
  const std::lock_guard lock(flag.mutex);
  if (!flag.done) work();
  flag.done = true;
}

}  // namespace tbb
// NOLINTEND(readability-identifier-naming)
