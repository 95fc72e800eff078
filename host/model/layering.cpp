#include "model/layering.hpp"

#include "model/tile_content.hpp"
#include "optics/zernike.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// No dry objective has more, and one that has looks through oil.
constexpr double kMostDryNa = 0.95;
constexpr double kOilIndex = 1.515;

}  // namespace

Layering Layering::covering(double depth_mm) const {
  constexpr double kRounding = 1e-6;
  return {
      2 * ceil_to_int(std::clamp(depth_mm / (2 * spacing_mm) - kRounding, 1.0, (kMostLayers - 1) / 2.0)) + 1,
      spacing_mm, index};
}

Layering Layering::spanning(double depth_mm) const {
  Layering layering = covering(depth_mm);
  layering.spacing_mm = std::max(spacing_mm / 2, depth_mm / (layering.count - 1));
  return layering;
}

int finest_channel(const DatasetInfo& info) {
  return static_cast<int>(std::ranges::min_element(info.channels, {}, &Channel::wavelength_m) -
                          info.channels.begin());
}

Layering natural_layering(const DatasetInfo& info) {
  const Illumination light({info, finest_channel(info)}, {.height_mm = 1e3 * info.led_height_m});
  const double index = light.na() > kMostDryNa ? kOilIndex : 1;
  // From one to the next, the finest detail moves by a period between the middle of the pupil and its rim.
  return {1, index * light.microscope().wavelength_mm / (light.na() * light.synthetic_na()), index};
}

Layering layering_over(const DatasetInfo& info, double depth_mm) {
  const Layering natural = natural_layering(info);
  if (const double most_mm = natural.covering(HUGE_VAL).depth_mm(); depth_mm > most_mm)
    fail("depth_um is {:g}, and these optics allow at most {:.0f}; check the unit", 1e3 * depth_mm,
         std::floor(1e3 * most_mm));
  return natural.spanning(depth_mm);
}

Layering inner_layering(const Layering& layering, const Illumination& light, double depth_mm) {
  if (layering.is_thin()) return layering;
  Layering inner = layering;
  inner.spacing_mm *= std::max(1.0, light.synthetic_na() / ((1 + kInnerReach) * light.na()));
  return inner.spanning(depth_mm);
}

double distance_mm(const Layering& layering, const Illumination& light, double defocus) {
  return layering.index * defocus_distance(defocus, light.na(), light.microscope().wavelength_mm);
}

}  // namespace arcfpm
