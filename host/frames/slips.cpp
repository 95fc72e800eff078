#include "frames/slips.hpp"

#include <fmt/format.h>

#include <set>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// As much as a few pairs of neighbours gain when one of each is no longer two LEDs away.
constexpr double kLeastGain = 2;
constexpr int kMostMisplaced = 2;

/// Of each two frames, in logarithms: how their patterns differ, beyond what each has with the three that are
/// most like it, and how their levels do.
Eigen::MatrixXf unlikeness_of(const Survey& survey) {
  const int count = length(survey.frames);
  Eigen::MatrixXf patterns(sample_of(survey.reference).size(), count);
  Eigen::ArrayXf levels(count);
  for (int j = 0; j < count; ++j) {
    std::vector<float> sample = sample_of(survey.frames[j].thumbnail);
    const Eigen::ArrayXf amplitudes = Eigen::Map<Eigen::ArrayXf>(sample.data(), length(sample)).max(0).sqrt();
    patterns.col(j) = (amplitudes - amplitudes.mean()).matrix().normalized();
    levels[j] = std::log(amplitudes.mean() + 1e-3F * static_cast<float>(std::sqrt(survey.white)));
  }
  Eigen::MatrixXf unlikeness = (1 - (patterns.transpose() * patterns).array()).max(1e-3F).log();
  Eigen::ArrayXf least(count);
  for (int j = 0; j < count; ++j) {
    std::vector<float> own(unlikeness.col(j).begin(), unlikeness.col(j).end());
    std::ranges::sort(own);
    least[j] = (own[1] + own[2] + own[3]) / 3;
  }
  for (int j = 0; j < count; ++j)
    unlikeness.col(j).array() += (levels - levels[j]).abs() - (least + least[j]) / 2;
  return unlikeness;
}

std::set<std::pair<int, int>> neighbouring_leds(const Microscope& microscope) {
  const double reach_mm = 1.6 * microscope.pitch_mm();
  std::set<std::pair<int, int>> pairs;
  for (int led = 0; led < microscope.led_count(); ++led) {
    for (const int other : microscope.neighbours(led, 8)) {
      if ((microscope.board[led] - microscope.board[other]).norm() < reach_mm)
        pairs.insert(std::minmax(led, other));
    }
  }
  return pairs;
}

Slip slipped(int count, int first, bool is_late) {
  FrameOrder frames(count);
  for (int led = 0; led < count; ++led) frames[led] = led < first ? led : is_late ? led + 1 : led - 1;
  frames[is_late ? count - 1 : first].reset();
  return {frames, is_late
                      ? fmt::format("from about frame {} on (counted from 0), the frames lag behind the LEDs "
                                    "by one, and are moved up; have the camera drop its buffered frame",
                                    first)
                      : fmt::format("a frame was lost at about number {} (counted from 0), and those after "
                                    "it are moved back by one; check the camera's trigger",
                                    first)};
}

/// Turns a raster into a snake, and back.
Slip with_rows_reversed(const Microscope& microscope) {
  const auto step = [&](int led) -> Vec2 {
    return (microscope.board[led] - microscope.board[led - 1]).head<2>();
  };
  const int count = microscope.led_count();
  FrameOrder frames(count);
  std::iota(frames.begin(), frames.end(), 0);
  // Most steps run along a row, either way. A single one would mislead where the LEDs stray.
  std::complex<double> doubled = 0;
  for (int led = 1; led < count; ++led)
    doubled += std::polar(1.0, 2 * std::atan2(step(led).y(), step(led).x()));
  const Vec2 along(std::cos(std::arg(doubled) / 2), std::sin(std::arg(doubled) / 2));
  const auto stays_in_row = [&](int led) {
    return (step(led) - step(led).dot(along) * along).norm() < microscope.pitch_mm() / 2;
  };
  for (int row = 0, first = 0, end = 1; first < count; ++row, first = end++) {
    while (end < count && stays_in_row(end)) ++end;
    if (row % 2 == 1) std::reverse(frames.begin() + first, frames.begin() + end);
  }
  return {frames,
          "every second row of LEDs was lit in the other direction than is stated, and its frames are turned "
          "round; correct the LEDs' order"};
}

}  // namespace

std::vector<Slip> likely_slips(const Survey& survey, const Microscope& microscope) {
  const int count = microscope.led_count();
  if (count < 9) return {};
  const Eigen::MatrixXf unlikeness = unlikeness_of(survey);
  const std::set<std::pair<int, int>> pairs = neighbouring_leds(microscope);
  const auto gain_of = [&](const Slip& slip) {
    double gain = 0;
    for (const auto& [a, b] : pairs) {
      if (slip.order[a] && slip.order[b])
        gain += unlikeness(a, b) - unlikeness(slip.order[a].value_or(a), slip.order[b].value_or(b));
    }
    return gain;
  };
  std::vector<Slip> slips{with_rows_reversed(microscope)};
  for (const bool is_late : {true, false}) {
    std::vector<double> gains(count - 2);
    for (int first = 0; first < length(gains); ++first)
      gains[first] = gain_of(slipped(count, first, is_late));
    const int best = static_cast<int>(std::ranges::max_element(gains) - gains.begin());
    slips.push_back(slipped(count, best, is_late));
    for (int first = std::max(0, best - kMostMisplaced);
         first <= best + kMostMisplaced && first < length(gains); ++first) {
      if (first != best) slips.back().nearby.push_back(slipped(count, first, is_late));
    }
  }
  std::erase_if(slips, [&](const Slip& slip) { return !(gain_of(slip) > kLeastGain); });
  return slips;
}

}  // namespace arcfpm
