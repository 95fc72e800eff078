#include "model/pupil_edge.hpp"

#include "support/numbers.hpp"

namespace arcfpm {

double edge_width_of(const Illumination& light, double edge_blur) {
  // Of the NA: the blur of a small LED, and the most that is believed.
  constexpr double kSmallLedBlur = 0.006;
  constexpr double kMostBlur = 0.08;
  return kWidthPerSigma * std::clamp(edge_blur, kSmallLedBlur * light.na(), kMostBlur * light.na());
}

double longest_grating_mm(const Illumination& light, const Vec2& point, double blur,
                          const std::function<bool(int, double)>& counts) {
  // A grating shows if the pupil passes the direct light and one of its two orders, and stops the other.
  constexpr int kDirections = 8;
  const double na = light.na();
  std::vector<double> least(kDirections, na);
  for (int led = 0; led < light.led_count(); ++led) {
    const Vec2 s = light.incidence(led, point);
    if (s.norm() > na + blur || !counts(led, s.norm())) continue;
    const double room = square(na) - square(std::min(s.norm(), na - blur / 2));
    for (int i = 0; i < kDirections; ++i) {
      const double along =
          std::abs(s.dot(Vec2(std::cos(kPi * i / kDirections), std::sin(kPi * i / kDirections))));
      least[i] = std::min(least[i], std::sqrt(square(along) + room) - along);
    }
  }
  return light.microscope().wavelength_mm / std::ranges::max(least);
}

}  // namespace arcfpm
