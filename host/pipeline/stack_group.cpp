#include "pipeline/stack_group.hpp"

#include <fmt/format.h>

namespace arcfpm {

void StackGroup::add(std::shared_ptr<const OpenStack> open, const Scene& scene, CheckedField checked,
                     const std::vector<int>& tiles) {
  if (stacks_.emplace_back(job_, std::move(open), scene, std::move(checked), tiles).tile_count() == 0) {
    stacks_.pop_back();
  } else if (is_full()) {
    solve();
  }
}

bool StackGroup::is_full() const {
  const OpenStack& last = stacks_.back().stack();
  const FrameSource& frames = last.stack.frames;
  const double bytes_each = frames.count * (frames.frame_bytes() + 4.0 * last.survey.reference.size().area());
  // One more is opened while another is read ahead.
  if ((length(stacks_) + 2) * bytes_each > MemoryPlan(job_.run.memory_bytes()).staging) return true;
  int tiles = 0;
  for (const StackSolver& stack : stacks_) tiles += stack.tile_count();
  // Each colour has a shape, and so batches, of its own.
  const int fill = job_.solvers.tiles_to_fill(stacks_.back().shape());
  return fill == 1 || tiles >= fill * job_.layout.channels();
}

void StackGroup::solve() {
  if (stacks_.empty()) return;
  std::vector<TileList> lists;
  for (const StackSolver& stack : stacks_) {
    if (std::optional<TileList> blocks = stack.blocks()) lists.push_back(std::move(*blocks));
  }
  job_.solvers.solve(std::exchange(lists, {}), "blocks");
  for (StackSolver& stack : stacks_) {
    stack.follow_relief();
    lists.push_back(stack.tiles());
  }
  job_.solvers.solve(lists, "solve");
  for (const StackSolver& stack : stacks_) {
    const int flagged = stack.flagged;
    summary_->updates += stack.updates;
    summary_->flagged_tiles += flagged;
    if (flagged == 0) continue;
    job_.run.warn(
        fmt::format("{} tiles diverged, and were retried or left unresolved (see /tiles/status or the "
                    "report); check the pose and the exposure",
                    flagged));
  }
  stacks_.clear();
  job_.journal.append(kWarningsKey, {job_.run.warnings()});
}

}  // namespace arcfpm
