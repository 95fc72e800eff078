#pragma once

#include <array>

#include "solver/contract.hpp"

namespace arcfpm {

/// The pupil's edge has the width of this many standard deviations of its blur.
inline constexpr double kWidthPerSigma = 4.47;

/// The two modes of an extended source whose light meets the pupil's edge: its mean field, and the rest.
std::array<Mode, 2> extended_source(float shift_x, float shift_y, float edge_width);

/// Those two for `count` = 2. For 4, those of the source's inner and outer half: a source as wide as the
/// edge's fringes washes them out in a way that one pair cannot.
std::vector<Mode> source_modes(const Mode& whole, int count);

/// Finds how soft the pupil's edge is, and how far from it each arc's LED lies, with a few passes that only
/// measure. The sums of each go to absorb().
class EdgeSearch {
 public:
  /// `arcs` are the frames with source_modes(). `stated` are their first modes.
  EdgeSearch(const TileSizes& size, std::vector<int> arcs, std::vector<Mode> modes, std::vector<Mode> stated);

  /// Turns a pass into the next trial.
  void prepare(TilePass& pass) const;
  void absorb(const TilePass& pass) { trials_.push_back(pass.sums); }
  [[nodiscard]] bool done() const { return trials_.size() == kTrials; }
  /// All modes, with those of the arcs improved.
  [[nodiscard]] std::vector<Mode> best() const;

 private:
  enum Trial { kSame, kInwards, kOutwards, kSharper, kSofter, kTrials };

  /// Both in steps of the search; `outwards` is by frame.
  [[nodiscard]] std::vector<Mode> changed(const std::vector<double>& outwards, double softer) const;

  TileSizes size_;
  std::vector<int> arcs_;
  std::vector<Mode> modes_, stated_;
  std::vector<std::vector<FrameSums>> trials_;
};

}  // namespace arcfpm
