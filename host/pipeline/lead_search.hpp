#pragma once

#include "arcfpm/calibrate.hpp"
#include "pipeline/stack_queue.hpp"

namespace arcfpm {

/// Finds the field to learn an instrument on. It looks no further into the scan than it must, so that it
/// comes to the same field while the slide is still being scanned.
class LeadSearch {
 public:
  /// The references must outlive it. A field that the options name leads.
  LeadSearch(const DatasetContents& dataset, const CalibrationOptions& options, StackQueue& stacks)
      : dataset_(&dataset), options_(&options), stacks_(&stacks) {}

  /// Calls learn(position), and again for another field if that throws BlankFrames. Returns false if it must
  /// first see a field that is not there yet.
  bool run(const std::function<bool(int)>& is_there, const std::function<void(int)>& learn);
  /// For fields that have changed.
  void start_again() { covers_.clear(); }

 private:
  [[nodiscard]] double cover_of(int position) const;

  const DatasetContents* dataset_;
  const CalibrationOptions* options_;
  StackQueue* stacks_;
  /// Of the fields so far, the share that has a specimen. Negative for a black one.
  std::vector<double> covers_;
};

}  // namespace arcfpm
