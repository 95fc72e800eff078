#include "frames/slips.hpp"

#include <set>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// As much as a few pairs of neighbours gain when one of each is no longer two LEDs away.
constexpr double kLeastGain = 2;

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

}  // namespace

FrameOrder Slip::order(int count) const {
  FrameOrder frames(count);
  for (int led = 0; led < count; ++led) frames[led] = led < first ? led : is_late ? led + 1 : led - 1;
  frames[is_late ? count - 1 : first].reset();
  return frames;
}

std::vector<Slip> likely_slips(const Survey& survey, const Microscope& microscope) {
  const int count = microscope.led_count();
  if (count < 4) return {};
  const Eigen::MatrixXf unlikeness = unlikeness_of(survey);
  const std::set<std::pair<int, int>> pairs = neighbouring_leds(microscope);
  std::vector<Slip> slips;
  for (const bool is_late : {true, false}) {
    std::vector<double> gains(count - 2, 0);
    for (int first = 0; first < length(gains); ++first) {
      const FrameOrder order = Slip{first, is_late}.order(count);
      for (const auto& [a, b] : pairs) {
        if (order[a] && order[b])
          gains[first] += unlikeness(a, b) - unlikeness(order[a].value_or(a), order[b].value_or(b));
      }
    }
    const auto best = std::ranges::max_element(gains);
    if (*best > kLeastGain) slips.push_back({static_cast<int>(best - gains.begin()), is_late});
  }
  return slips;
}

}  // namespace arcfpm
