#include "field/changes.hpp"

#include <fmt/format.h>

#include "model/thresholds.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

std::vector<std::string> changes_of_light(const Illumination& before, const Illumination& now) {
  const Pose& old = before.pose();
  const Pose& found = now.pose();
  // A change is named if it alone would move the wave vectors by half of what is notable.
  const double least = kNotableMove / 2 * before.na();
  const auto matters = [&](std::initializer_list<double Pose::*> values) {
    Pose moved = old;
    for (const auto value : values) moved.*value = found.*value;
    return distance(before, {before.microscope(), moved}) > least;
  };
  std::vector<std::string> changes;
  if (std::abs(now.na() - before.na()) > least)
    changes.push_back(
        fmt::format("the objective's NA has changed from {:.3g} to {:.3g}", before.na(), now.na()));
  if (distance(before, now) < least) return changes;
  if (old.mirrored != found.mirrored) changes.emplace_back("the board is mirrored");
  if (matters({&Pose::dx_mm, &Pose::dy_mm})) {
    changes.push_back(fmt::format("the board has shifted by {:.2f} mm",
                                  std::hypot(found.dx_mm - old.dx_mm, found.dy_mm - old.dy_mm)));
  }
  if (matters({&Pose::theta_z_deg})) {
    changes.push_back(fmt::format("the board has turned by {:.2f} degrees",
                                  std::remainder(found.theta_z_deg - old.theta_z_deg, 360)));
  }
  if (matters({&Pose::theta_x_deg, &Pose::theta_y_deg})) {
    changes.push_back(
        fmt::format("the board has tilted by {:.1f} degrees",
                    std::hypot(found.theta_x_deg - old.theta_x_deg, found.theta_y_deg - old.theta_y_deg)));
  }
  if (matters({&Pose::height_mm}))
    changes.push_back(
        fmt::format("the board's height has changed by {:.1f} mm", found.height_mm - old.height_mm));
  if (matters({&Pose::pupil_curvature_per_mm}))
    changes.emplace_back("the objective's entrance pupil has moved");
  if (changes.empty()) changes.emplace_back("the LEDs have moved");
  return changes;
}

std::vector<std::string> changes_of_pupil(const ZernikeVector& change) {
  const ZernikeVector rest = change - change[kDefocusTerm] * ZernikeVector::Unit(kDefocusTerm);
  if (rest.norm() < kNotableAberration) return {};
  int largest = 0;
  rest.cwiseAbs().maxCoeff(&largest);
  return {fmt::format("the pupil has changed by {:.2f} rad RMS, most in its {}", rest.norm(),
                      zernike_name(largest))};
}

std::vector<std::string> changes_of(const Instrument& before, const Instrument& now) {
  std::vector<std::string> changes = changes_of_light(before.light, now.light);
  std::ranges::move(changes_of_pupil(now.pupil.at(Vec2::Zero()) - before.pupil.at(Vec2::Zero())),
                    std::back_inserter(changes));
  return changes;
}

}  // namespace arcfpm
