#pragma once

#include <deque>

#include "pipeline/stack_solver.hpp"

namespace arcfpm {

/// Stacks whose blocks, and then whose tiles, are solved together: one alone may not fill the workers'
/// batches. No tile depends on the others in its group.
class StackGroup {
 public:
  StackGroup(const SolvingJob& job, ReconstructionSummary& summary) : job_(job), summary_(&summary) {}

  void add(std::shared_ptr<const OpenStack> open, const Scene& scene, CheckedField checked,
           const std::vector<int>& tiles);
  [[nodiscard]] bool is_empty() const { return stacks_.empty(); }
  /// Whether it is large enough, or memory has no room for more.
  [[nodiscard]] bool is_full() const;
  /// Solves what it holds into the journal, and adds the counts to the summary.
  void solve();

 private:
  SolvingJob job_;
  ReconstructionSummary* summary_;
  std::deque<StackSolver> stacks_;
};

}  // namespace arcfpm
