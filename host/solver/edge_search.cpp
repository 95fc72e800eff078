#include "solver/edge_search.hpp"

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// The steps: a share of the edge's width with its first fringe, and a factor on the width.
constexpr double kOutwardStep = 0.15;
constexpr double kSofterStep = 1.3;
/// Trials further away would not follow the parabola.
constexpr double kMostSteps = 2;
/// Of the pupil's radius. An arc that asks for more is not explained by its LED's place.
constexpr double kMostOffset = 0.1;
/// A move of one step must lower a frame's misfit by about this share to be made in full.
constexpr double kLeastGain = 0.05;

/// The least of the parabola through three misfits a step apart, in steps.
double least_of(double below, double middle, double above) {
  const double bend = std::max(0.0, below + above - 2 * middle) + kLeastGain * middle + 1e-30;
  return std::clamp((below - above) / (2 * bend), -kMostSteps, kMostSteps);
}

/// The halves of an even source are half as wide as it, and lie this many of its widths from its middle.
constexpr auto kHalvesApart = static_cast<float>(0.866 / kWidthPerSigma);

/// What source_modes() was given.
Mode whole_source(const Mode* modes, int count) {
  if (count == 2) return modes[0];
  return {(modes[0].shift_x + modes[1].shift_x) / 2, (modes[0].shift_y + modes[1].shift_y) / 2, 1,
          std::hypot(modes[0].shift_x - modes[1].shift_x, modes[0].shift_y - modes[1].shift_y) /
              (2 * kHalvesApart)};
}

}  // namespace

std::array<Mode, 2> extended_source(float shift_x, float shift_y, float edge_width) {
  // That part of the width which only stands for the spectrum's pixels is coherent.
  const float incoherent = std::sqrt(std::max(0.0F, 1 - square(kSharpEdge / edge_width)));
  return {{{shift_x, shift_y, 1, edge_width, false}, {shift_x, shift_y, incoherent, edge_width, true}}};
}

std::vector<Mode> source_modes(const Mode& whole, int count) {
  const int parts = count / 2;
  const float apart =
      parts == 1 ? 0 : kHalvesApart * whole.edge_width / (std::hypot(whole.shift_x, whole.shift_y) + 1e-6F);
  std::vector<Mode> modes(count);
  for (int part = 0; part < parts; ++part) {
    const float scale = part == 0 ? 1 - apart : 1 + apart;
    const auto pair = extended_source(scale * whole.shift_x, scale * whole.shift_y,
                                      std::max(kSharpEdge, whole.edge_width / static_cast<float>(parts)));
    // The rims come last, as they may have no weight.
    std::tie(modes[part], modes[parts + part]) = std::tie(pair[0], pair[1]);
  }
  for (Mode& mode : modes) mode.weight /= std::sqrt(static_cast<float>(parts));
  return modes;
}

EdgeSearch::EdgeSearch(const TileSizes& size, std::vector<int> arcs, std::vector<Mode> modes,
                       std::vector<Mode> stated)
    : size_(size), arcs_(std::move(arcs)), modes_(std::move(modes)), stated_(std::move(stated)) {}

std::vector<Mode> EdgeSearch::changed(const std::vector<double>& outwards, double softer) const {
  const double fresnel_width = std::sqrt(std::abs(size_.sweep) * static_cast<float>(size_.grid) / 2);
  const double limit =
      (size_.spectrum - size_.window - 1) / 2.0 - (size_.modes > 2 ? kHalvesApart * size_.edge_width : 0);
  std::vector<Mode> modes = modes_;
  for (const int frame : arcs_) {
    const Mode now = whole_source(&modes_[volume(frame, size_.modes)], size_.modes);
    const Mode stated = whole_source(&stated_[volume(frame, size_.modes)], size_.modes);
    const double radius = std::hypot(stated.shift_x, stated.shift_y) + 1e-6;
    const double step = kOutwardStep * std::hypot(now.edge_width, 2 * fresnel_width);
    const double offset = std::hypot(now.shift_x, now.shift_y) - radius + step * outwards[frame];
    const double most = kMostOffset * size_.pupil_radius;
    const double scale = std::min(limit, radius + std::clamp(offset, -most, most)) / radius;
    const auto width = static_cast<float>(now.edge_width * std::pow(kSofterStep, softer));
    const Mode whole{static_cast<float>(scale * stated.shift_x), static_cast<float>(scale * stated.shift_y),
                     1, std::clamp(width, kSharpEdge, size_.edge_width)};
    std::ranges::copy(source_modes(whole, size_.modes), &modes[volume(frame, size_.modes)]);
  }
  return modes;
}

void EdgeSearch::prepare(TilePass& pass) const {
  const auto sign = [&](Trial below, Trial above) {
    return length(trials_) == below ? -1.0 : length(trials_) == above ? 1.0 : 0.0;
  };
  pass.modes = changed(std::vector(size_.frames, sign(kInwards, kOutwards)), sign(kSharper, kSofter));
  pass.momentum = 0;
  for (FrameControl& frame : pass.frames) frame.step = -1;
  for (const int frame : arcs_) pass.frames[frame].step = 0;
}

std::vector<Mode> EdgeSearch::best() const {
  std::vector<double> outwards(size_.frames, 0);
  std::array<double, kTrials> totals{};
  for (const int frame : arcs_) {
    std::array<double, kTrials> misfits{};
    for (int trial = 0; trial < kTrials; ++trial) {
      misfits.at(trial) = trials_[trial][frame].misfit_at_best_gain();
      totals.at(trial) += misfits.at(trial);
    }
    outwards[frame] = least_of(misfits[kInwards], misfits[kSame], misfits[kOutwards]);
  }
  return changed(outwards, least_of(totals[kSharper], totals[kSame], totals[kSofter]));
}

}  // namespace arcfpm
