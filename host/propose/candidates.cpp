#include "propose/candidates.hpp"

#include "frames/lit_edges.hpp"
#include "model/thresholds.hpp"
#include "propose/aperture.hpp"
#include "propose/arc_fit.hpp"
#include "propose/patterns.hpp"
#include "propose/spectrum.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

struct Proposals {
  std::vector<BoardEstimate> boards;
  std::vector<std::string> objections;

  void ask(const std::function<BoardEstimate()>& proposer) {
    try {
      boards.push_back(proposer());
    } catch (const CalibrationError& error) {
      objections.emplace_back(error.what());
    }
  }
};

bool explains(const Arcs& arcs, const Proposals& found) {
  return !found.boards.empty() && arcs.fair_agreement(found.boards[0].pose) >= kGoodAgreement;
}

/// Few arcs leave the board loose in ways that the spectra may pin down.
bool is_tight(const BoardEstimate& estimate, const Microscope& microscope) {
  const Pose& sigma = estimate.sigma;
  return !estimate.ambiguous && std::hypot(sigma.dx_mm, sigma.dy_mm, microscope.na * sigma.height_mm) <
                                    kTightShare * microscope.na * microscope.height_mm;
}

/// The stated board in the orientation that darkfield shows.
BoardEstimate pose_from_edges(const Stack& stack, const Survey& survey, const Microscope& microscope,
                              const CalibrationOptions& options) {
  BoardEstimate estimate{stated_pose(microscope, {})};
  const auto needed = orientation_from_edges(stack, survey, {microscope, estimate.pose});
  if (!needed || !needed->is_needed()) {
    fail<CalibrationError>("the darkfield frames {}", needed ? "confirm the stated orientation"
                                                             : "cannot test the stated orientation either");
  }
  estimate.method = "edges";
  estimate.pose.mirrored = needed->mirrored;
  estimate.pose.theta_z_deg = needed->turn_deg;
  estimate.pose = chosen_twin(estimate.pose, options);
  estimate.sigma = stated_pose(microscope, options).sigma;
  BoardPrior().hold(options.fixed, estimate.pose);
  return estimate;
}

}  // namespace

PoseEstimate stated_pose(const Microscope& microscope, const CalibrationOptions& options) {
  BoardPrior prior = BoardPrior::around_nominal(microscope);
  PoseEstimate estimate{.pose = options.flip ? flipped(prior.centre) : prior.centre, .method = "nominal"};
  // Nothing was measured: the uncertainty is that of a board set up by eye.
  estimate.sigma = {microscope.pitch_mm() / 2,
                    microscope.pitch_mm() / 2,
                    prior.sigma[kThetaX],
                    prior.sigma[kThetaY],
                    5,
                    prior.sigma[kHeight],
                    kCurvaturePrior};
  prior.hold(options.fixed, estimate.pose);
  if (options.fixed.contains(kNaKey)) estimate.objective_na = options.fixed.at(kNaKey);
  for (int i = 0; i < length(kPoseParameters); ++i)
    estimate.sigma.*kPoseParameters.at(i).value *= prior.sigma[i] > 0 ? 1 : 0;
  return estimate;
}

Microscope with_held_na(Microscope microscope, const CalibrationOptions& options) {
  if (options.fixed.contains(kNaKey)) microscope.na = options.fixed.at(kNaKey);
  return microscope;
}

std::vector<BoardEstimate> propose_boards(const Stack& stack, const Survey& survey, const Microscope& stated,
                                          const CalibrationOptions& options, Run& run) {
  Microscope microscope = with_held_na(stated, options);
  const Arcs arcs(survey, microscope);
  Proposals found;
  if (microscope.is_multiplexed()) {
    found.boards.push_back(pose_from_patterns(survey, microscope, options, run));
  } else {
    const bool measures_na = !options.fixed.contains(kNaKey);
    if (measures_na) {
      // A height that is held would be at odds with an NA that is still wrong.
      found.ask([&] { return pose_from_arcs(arcs, {.flip = options.flip, .seed = options.seed}, run); });
      microscope.na =
          na_from_spectra(stack, survey, microscope, explains(arcs, found) ? found.boards.data() : nullptr);
    }
    if (microscope.na != stated.na || !options.fixed.empty()) {
      found = {};
      found.ask([&] { return pose_from_arcs(arcs, options, run); });
    }
    if (found.boards.empty()) run.info(found.objections[0] + "; trying the frames' spectra");
    if (!explains(arcs, found) || !is_tight(found.boards[0], microscope))
      found.ask([&] { return pose_from_spectra(stack, survey, microscope, options); });
    if (found.boards.empty()) found.ask([&] { return pose_from_edges(stack, survey, microscope, options); });
    if (found.boards.empty()) fail<CalibrationError>("{}", fmt::join(found.objections, "; "));
  }
  for (BoardEstimate& board : found.boards)
    board.objective_na = microscope.na != stated.na ? microscope.na : 0;
  return found.boards;
}

}  // namespace arcfpm
