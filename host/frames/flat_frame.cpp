#include "frames/flat_frame.hpp"

#include <fmt/format.h>

#include <opencv2/core.hpp>

#include "frames/camera_faults.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Shading tools scale a profile to a mean or a peak of 1, without the camera's offset.
bool is_normalised(double typical, double frames_peak) {
  return typical > 0.2 && typical < 1.5 && frames_peak > 16;
}

double clipped_share(const cv::Mat1f& flat, const Survey& survey, double frames_peak) {
  double top = 0;
  cv::minMaxLoc(flat, nullptr, &top);
  // No ceiling lies below what the frames reach.
  const bool is_ceiling = top >= frames_peak && is_piled_up(flat, static_cast<float>(top));
  return cv::mean(flat >= std::min(survey.saturation, is_ceiling ? top : HUGE_VAL))[0] / 255;
}

}  // namespace

cv::Mat1f flattening_of(const Stack& stack, const Survey& survey, double peak,
                        std::vector<Finding>& findings) {
  // Of the median. A pixel with less would be mostly noise, and is ignored.
  constexpr float kDimmest = 0.1F;
  constexpr double kHarmlessClipping = 0.01;
  cv::Mat1f response = stack.flat.clone();
  cv::patchNaNs(response);
  const bool in_counts = !is_normalised(median(sample_of(response)), peak);
  if (in_counts) {
    if (const double share = clipped_share(response, survey, peak); share > kHarmlessClipping) {
      findings.emplace_back(
          fmt::format("the flat frame is clipped in {:.0f}% of the field, and cannot even out the "
                      "light there; take it again with a shorter exposure",
                      100 * share));
    }
    response -= survey.offset;
    if (!stack.dark.empty()) response -= stack.dark;
    cv::patchNaNs(response);
  }
  const auto typical = static_cast<float>(median(values_of(response)));
  if (!(typical > (in_counts ? 5 * survey.noise : 0))) return {};
  for (float& value : response) value = value > kDimmest * typical ? typical / value : NAN;
  return response;
}

}  // namespace arcfpm
