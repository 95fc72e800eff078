#include "calibration/pattern_search.hpp"

#include "support/numbers.hpp"

namespace arcfpm {

Pose pattern_search(Pose pose, const std::array<double, 7>& steps, int rounds,
                    const std::function<double(const Pose&)>& cost) {
  double least = cost(pose);
  for (int round = 0; round < rounds; ++round) {
    for (int i = 0; i < length(steps); ++i) {
      const double step = std::ldexp(steps.at(i), -round);
      if (step == 0) continue;
      const Pose centre = pose;
      const double middle = least;
      const auto attempt = [&](double distance) {
        Pose trial = centre;
        trial.*kPoseParameters.at(i).value += distance;
        const double value = cost(trial);
        if (value < least) pose = trial;
        least = std::min(least, value);
        return value;
      };
      const double below = attempt(-step);
      const double above = attempt(step);
      const double bend = std::max(below + above - 2 * middle, 1e-30);
      attempt(step * std::clamp((below - above) / (2 * bend), -3.0, 3.0));
    }
  }
  return pose;
}

}  // namespace arcfpm
