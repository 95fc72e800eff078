#include "model/instrument.hpp"

#include <utility>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// More digits would be noise, and would make the file hard to read.
double rounded(double value) { return std::round(value * 1e5) / 1e5 + 0.0; }

}  // namespace

bool has_instrument(const PoseEstimate& estimate, const Microscope& stated) {
  // Makers state an LED's wavelength to within this share.
  constexpr double kSameColour = 0.03;
  return estimate.instrument &&
         std::abs(1e3 * estimate.instrument->wavelength_m / stated.wavelength_mm - 1) < kSameColour;
}

Instrument instrument_of(const PoseEstimate& estimate, const Microscope& stated) {
  Instrument instrument{illumination_of(stated, estimate)};
  if (!estimate.instrument || !has_instrument(estimate, stated)) return instrument;
  const InstrumentRecord& record = *estimate.instrument;
  instrument.source_blur = record.source_blur_na;
  const std::vector<std::optional<int>> indices = find_leds(record, stated);
  for (int led = 0; led < stated.led_count(); ++led) {
    if (const std::optional<int> index = indices[led])
      instrument.brightness[led] = record.led_brightness.at(*index);
  }
  instrument.pupil.reach_mm = record.pupil_reach_mm;
  for (int term = 0; term < std::min(kZernikeCount, length(record.pupil)); ++term)
    std::ranges::copy(record.pupil[term], instrument.pupil.coefficients.col(term).begin());
  return instrument;
}

void keep_instrument(const Instrument& instrument, PoseEstimate& estimate) {
  const Microscope& microscope = instrument.light.microscope();
  InstrumentRecord record{.wavelength_m = 1e-3 * microscope.wavelength_mm,
                          .source_blur_na = rounded(instrument.source_blur),
                          .pupil_reach_mm = instrument.pupil.reach_mm};
  // Those that it has may be listed for the LEDs of another data set.
  const bool strays = !std::exchange(estimate.led_offsets_mm, {}).empty();
  for (int led = 0; led < microscope.led_count(); ++led) {
    const Vec3& place = microscope.board[led];
    Vec2 offset = microscope.offsets.empty() ? Vec2::Zero() : microscope.offsets[led];
    if (strays) estimate.led_offsets_mm.push_back({offset.x(), offset.y()});
    if (strays) offset.setZero();
    record.led_positions_mm.push_back({rounded(place.x()), rounded(place.y()), rounded(place.z())});
    record.led_offsets_mm.push_back({rounded(offset.x()), rounded(offset.y())});
    record.led_brightness.push_back(std::max(1e-5, rounded(instrument.brightness[led])));
  }
  for (const auto& term : instrument.pupil.coefficients.colwise())
    std::ranges::transform(term, record.pupil.emplace_back().begin(), rounded);
  estimate.instrument = std::move(record);
}

}  // namespace arcfpm
