#include "pipeline/stack_group.hpp"

#include <fmt/format.h>

#include "frames/checks.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// Tells the user what the check and the frames show, and adds what is harmful to the doubts.
CheckedField with_findings(CheckedField checked, const OpenStack& open, const SolvingJob& job) {
  Run& run = job.run;
  const Illumination& light = checked.instrument.light;
  for (const Finding& doubt : checked.quality.doubts) {
    if (doubt.is_harmful()) run.warn(open.stack.name, doubt.text);
  }
  if (const Vec2 drift_um = 1e3 * light.microscope().pixel_mm * checked.field.drift; !drift_um.isZero()) {
    run.info(
        about(open.stack.name,
              fmt::format(
                  "the specimen drifted by {:.2f}, {:.2f} um along x and y; it is shown where it was halfway",
                  drift_um.x(), drift_um.y())));
  }
  std::ranges::move(warn_of_findings(open.stack, open.survey, light, checked.confirmed, run),
                    std::back_inserter(checked.quality.doubts));
  job.journal.append(kWarningsKey, {run.warnings()});
  checked.field.focus.add(ZernikeVector::Unit(kDefocusTerm) * 1e-3 * job.options.focus_um /
                          defocus_distance(1, light.na(), light.microscope().wavelength_mm));
  return checked;
}

}  // namespace

void StackGroup::add(std::shared_ptr<const OpenStack> open, const Scene& scene, CheckedField checked,
                     const std::vector<int>& tiles) {
  checked = with_findings(std::move(checked), *open, job_);
  job_.run.stage("solve");
  if (stacks_.emplace_back(job_, std::move(open), scene, std::move(checked), tiles).tile_count() == 0)
    stacks_.pop_back();
}

bool StackGroup::is_full() const {
  if (stacks_.empty()) return false;
  const OpenStack& last = stacks_.back().stack();
  const FrameSource& frames = last.stack.frames;
  const double bytes_each =
      frames.count * (frames.frame_bytes() + 4.0 * last.survey.reference.size().area()) +
      4.0 * last.stack.dark.size().area() + 4.0 * last.survey.flattening.size().area();
  // One more is opened while another is read ahead.
  if ((length(stacks_) + 2) * bytes_each > MemoryPlan(job_.run.memory_bytes()).staging) return true;
  int tiles = 0;
  for (const StackSolver& stack : stacks_) tiles += stack.tile_count();
  return tiles >= job_.solvers.tiles_to_fill(stacks_.back().shape(), job_.layout.channels());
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
        stack.stack().stack.name,
        fmt::format("{} tiles diverged, and were retried or left unresolved (see /tiles/status or the "
                    "report); check the pose and the exposure",
                    flagged));
  }
  stacks_.clear();
  job_.journal.append(kWarningsKey, {job_.run.warnings()});
}

}  // namespace arcfpm
