#pragma once

#include "refine/probes.hpp"

namespace arcfpm {

/// One short solve of a few probes under an instrument, with some frames held out. It gives what belongs to
/// the field, and shows how well the instrument fits it.
struct Trial {
  Trial(const Scene& scene, const Instrument& instrument, const Vec2& drift = Vec2::Zero(),
        std::vector<ProbeSite> focused = {});

  Field field;
  /// As far as the probes tell it.
  StackQuality quality;
  /// The best-textured first, with the pupils that the probes ended on.
  std::vector<ProbeSite> sites;
  /// The first of them that has no flaw of its own.
  int typical_site = 0;
  /// By probe and frame: the residuals' RMS, or NaN if a frame was not used in full.
  Eigen::ArrayXXd residuals;
  /// As oddness_of_frames() gives it.
  std::vector<double> oddness;

  // What the probes ask for, and are not given.
  /// The rigid board that suits their frames.
  Pose pose;
  /// As a share of the NA: how far that moves the wave vectors of the frames that can tell.
  double move = 0;
  /// The change of the pupil that is common to them, but for the focus.
  ZernikeVector aberration = ZernikeVector::Zero();
  bool drifts = false;
  /// In radians RMS: how far their foci scatter.
  double unevenness = 0;
};

/// Misfits in logarithms, and a prior on the same scale; the least is the best. Only differences count.
struct Score {
  double lighting = 0;
  double probes = 0;
  double prior = 0;

  [[nodiscard]] double total() const { return lighting + probes + prior; }
};

/// The parts that need no solve.
Score quick_score(const Scene& scene, const PoseEstimate& estimate);
/// The probes' parts, over the frames that all trials have used in full.
std::vector<double> probe_scores(const std::vector<Trial>& trials);

}  // namespace arcfpm
