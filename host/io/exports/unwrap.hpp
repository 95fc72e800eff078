#pragma once

#include <array>
#include <map>
#include <opencv2/core.hpp>

namespace arcfpm {

/// Below this, 1% of the light, a phase is mostly noise.
inline constexpr float kLeastLitAmplitude = 0.1F;

/// The whole turns that make a phase continuous, along a tree of the brightest and smoothest steps. Empty if
/// it needs none.
cv::Mat1i count_turns(const cv::Mat1f& amplitude, const cv::Mat1f& phase);

struct PolarImage {
  cv::Mat1f amplitude, phase;
};

/// The same for an image of any size, a block at a time, such that most of the phase near zero stays there.
class BlockUnwrapper {
 public:
  BlockUnwrapper(const cv::Size& size, int side);

  [[nodiscard]] int count() const { return static_cast<int>(summaries_.size()); }
  [[nodiscard]] cv::Rect block(int index) const;
  /// A block also sees some of its neighbours, so that a path can leave it and return.
  [[nodiscard]] cv::Rect with_halo(int index) const;
  /// A block's turns as if it stood alone, from its image with the halo; empty if it has none. Threads may
  /// take different blocks.
  cv::Mat1i own_turns(int index, const PolarImage& image);
  /// Once all blocks have been seen: what must be added to the turns of each, which is mostly nothing.
  [[nodiscard]] std::vector<int> offsets() const;

 private:
  /// What a block's neighbours need of it.
  struct Summary {
    /// Its first column and row, and those just past its end, with their amplitudes as weights.
    std::array<cv::Mat1i, 2> first, past;
    std::array<cv::Mat1f, 2> weights;
    /// How much of what may be glass has each number of turns.
    std::map<int, double> glass;
  };

  cv::Rect whole_;
  int side_, across_;
  std::vector<Summary> summaries_;
};

}  // namespace arcfpm
