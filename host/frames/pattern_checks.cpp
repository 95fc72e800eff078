#include "frames/pattern_checks.hpp"

#include <fmt/format.h>

#include <opencv2/core.hpp>

#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// In NAs: from here on an LED is surely dark, and windows this close share over a third of their area.
constexpr double kSurelyDark = 1.5;
constexpr double kCloseWindows = 1;
constexpr int kManyDarkLeds = 12;
/// A half disc has 0.42.
constexpr double kLeastAsymmetry = 0.05;

bool has_close_windows(const std::vector<Vec2>& directions) {
  for (int a = 0; a < length(directions); ++a) {
    for (int b = 0; b < a; ++b) {
      if ((directions[a] - directions[b]).norm() < kCloseWindows) return true;
    }
  }
  return false;
}

}  // namespace

PatternFacts describe_patterns(const Illumination& light) {
  PatternFacts facts;
  std::vector<bool> lit(light.led_count(), false);
  Eigen::Matrix2d spread = Eigen::Matrix2d::Zero();
  for (int frame = 0; frame < light.frame_count(); ++frame) {
    std::vector<Vec2> directions;
    Vec3 direct = Vec3::Zero();
    for (const auto& [led, share] : light.lamps(frame)) {
      lit[led] = true;
      const Vec2& s = directions.emplace_back(light.incidence(led) / light.na());
      if (s.norm() < 1) direct += share * Vec3(s.x(), s.y(), 1);
    }
    if (direct.z() > 0) {
      ++facts.brightfield;
      spread += direct.head<2>() * direct.head<2>().transpose() / square(direct.z());
      if (std::ranges::any_of(directions, [](const Vec2& s) { return s.norm() > kSurelyDark; }))
        facts.mixed.push_back(frame);
    } else {
      facts.most_dark_leds = std::max(facts.most_dark_leds, length(directions));
      if (has_close_windows(directions)) facts.overlapping.push_back(frame);
    }
  }
  for (int led = 0; led < light.led_count(); ++led) {
    if (!lit[led]) facts.unlit.push_back(led);
  }
  const double least = spread.trace() / 2 - std::hypot((spread(0, 0) - spread(1, 1)) / 2, spread(0, 1));
  facts.least_asymmetry = std::sqrt(std::max(0.0, least));
  return facts;
}

std::vector<Finding> check_patterns(const Illumination& light) {
  const PatternFacts facts = describe_patterns(light);
  std::vector<Finding> findings;
  if (facts.least_asymmetry < kLeastAsymmetry) {
    findings.emplace_back(
        "the brightfield patterns are not one-sided along both x and y, so phase is lost in some "
        "direction; use half discs along both",
        Grade::good, Grade::poor);
  }
  if (!facts.mixed.empty()) {
    findings.emplace_back(
        fmt::format("frame {} (counted from 0) mixes brightfield and darkfield LEDs, whose light is "
                    "lost in its noise; keep them apart",
                    short_list(facts.mixed)));
  }
  if (facts.most_dark_leds > kManyDarkLeds) {
    findings.emplace_back(
        fmt::format("up to {} darkfield LEDs share a frame, and beyond {} they are hard to tell "
                    "apart; take more frames",
                    facts.most_dark_leds, kManyDarkLeds),
        Grade::good);
  }
  return findings;
}

std::vector<int> frames_unlike_their_patterns(const Survey& survey, const Illumination& light) {
  // In NAs: a board that is misplaced moves an LED by less.
  constexpr double kDoubt = 0.3;
  std::vector<int> frames;
  for (int frame = 0; frame < light.frame_count(); ++frame) {
    double deepest = -HUGE_VAL;
    for (const Lamp& lamp : light.lamps(frame))
      deepest = std::max(deepest, light.deepest_inside(lamp.led) / light.na());
    const double lighting = cv::mean(survey.frames[frame].thumbnail)[0] / cv::mean(survey.reference)[0];
    if (deepest > kDoubt ? lighting < 0.05 : deepest < -kDoubt && lighting > kClearlyBright)
      frames.push_back(frame);
  }
  return frames;
}

}  // namespace arcfpm
