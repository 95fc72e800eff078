#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace arcfpm {

/// Light that the specimen scatters enters the pupil gradually, over this share of the NA.
inline constexpr double kWideEdge = 0.25;
/// The share of that light which gets in; `inside` is NA - |s|.
inline double wide_edge(double inside, double na) {
  const double x = inside / (kWideEdge * na);
  return (1 + x / std::sqrt(1 + x * x)) / 2;
}

/// Intensity across the brightfield/darkfield boundary: a Fresnel edge, blurred by the LED's size.
class EdgeProfile {
 public:
  struct Sample {
    float value;
    /// Derivatives by the distance and by the blur's logarithm.
    float slope;
    float by_log_blur;
  };

  /// Both widths are in NA; `blur` is a Gaussian's standard deviation.
  EdgeProfile(double fresnel_width, double blur);

  /// `inside` is NA - |s|.
  [[nodiscard]] Sample at(double inside) const {
    const double position = std::clamp(inside * per_step_ + kHalf, 0.0, 2.0 * kHalf);
    const int index = static_cast<int>(position);
    const auto t = static_cast<float>(position - index);
    const Sample& a = table_[index];
    const Sample& b = table_[index + 1];
    return {a.value + t * (b.value - a.value), a.slope + t * (b.slope - a.slope),
            a.by_log_blur + t * (b.by_log_blur - a.by_log_blur)};
  }

 private:
  static constexpr int kHalf = 400;
  double per_step_;
  std::vector<Sample> table_;
};

}  // namespace arcfpm
