#include "propose/arc_fit.hpp"

#include "fit/edge_fit.hpp"
#include "fit/uncertainty.hpp"
#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
Pose chosen_twin(const Pose& pose, const CalibrationOptions& options) {
  const Pose near = nearest_twin(pose);
  const Pose far = flipped(near);
  // A fixed rotation or entrance pupil settles the matter.
  for (const int index : {kThetaZ, kCurvature}) {
    const auto& [name, value] = kPoseParameters.at(index);
    const auto fixed = options.fixed.find(std::string(name));
    if (fixed == options.fixed.end()) continue;
    return std::abs(std::remainder(near.*value - fixed->second, 360)) <=
                   std::abs(std::remainder(far.*value - fixed->second, 360))
               ? near
               : far;
  }
  return options.flip ? far : near;
}

Proposal pose_from_arcs(const Arcs& arcs, const CalibrationOptions& options, Run& run) {
  if (arcs.arc_count() < 2) {
    return no_board("{} frames show a brightfield/darkfield arc, and 2 are needed", arcs.arc_count());
  }
  const RoughPose rough = search_pose(arcs);
  run.checkpoint();
  BoardEstimate estimate =
      without_chance_tilt(fit_edges(arcs, chosen_twin(rough.pose, options), options.fixed, run));
  if (!arcs.agree_with(estimate.pose, kLeastAgreement)) {
    return no_board(
        "no rigid board explains the arcs (the best puts {:.0f}% of their pixels on the right side)",
        100 * arcs.fair_agreement(estimate.pose));
  }
  estimate.ambiguous = rough.ambiguous;
  estimate.quality["ambiguous"] = rough.ambiguous ? 1 : 0;
  if (rough.ambiguous)
    estimate.warnings.emplace_back(
        "another orientation of the board fits the arcs about as well; use a wider field, or set theta_z_deg "
        "with --fix");
  return {estimate};
}

}  // namespace arcfpm
