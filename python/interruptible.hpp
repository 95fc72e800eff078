#pragma once

#include <nanobind/nanobind.h>

#include <atomic>
#include <future>
#include <mutex>

#include "arcfpm/job.hpp"

namespace arcfpm::python {

namespace nb = nanobind;

/// Runs work(job) on a thread of its own while this one, without the GIL, watches for Ctrl-C and passes
/// messages on to the logger "arcfpm". Python handles signals only on its main thread. `meanwhile` is
/// called with the GIL, now and then and at the end.
template <class Work>
auto interruptible(Job job, Work work, const std::function<void()>& meanwhile = {}) {
  std::atomic<bool> stop = false;
  std::mutex mutex;
  std::vector<std::pair<Severity, std::string>> messages;
  job.should_stop = [&] { return stop.load(); };
  job.log = [&](Severity severity, const std::string& message) {
    const std::lock_guard lock(mutex);
    messages.emplace_back(severity, message);
  };
  auto result = std::async(std::launch::async, [&] { return work(job); });
  try {
    const nb::object logger = nb::module_::import_("logging").attr("getLogger")("arcfpm");
    for (bool finished = false; !finished;) {
      decltype(messages) due;
      {
        const nb::gil_scoped_release released;
        finished = result.wait_for(std::chrono::milliseconds(50)) == std::future_status::ready;
        const std::lock_guard lock(mutex);
        due.swap(messages);
      }
      for (const auto& [severity, message] : due) {
        logger.attr(severity == Severity::warning ? "warning" : "info")(
            "%s", nb::bytes(message.c_str()).attr("decode")("utf-8", "replace"));
      }
      if (meanwhile) meanwhile();
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
    }
  } catch (...) {
    stop = true;
    const nb::gil_scoped_release released;
    result.wait();
    throw;
  }
  return result.get();
}

}  // namespace arcfpm::python
