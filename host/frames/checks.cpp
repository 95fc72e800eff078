#include "frames/checks.hpp"

#include <fmt/format.h>

#include <opencv2/core.hpp>

#include "frames/arcs.hpp"
#include "frames/lit_edges.hpp"
#include "frames/pattern_checks.hpp"
#include "optics/layouts.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// The order of a square grid that gathers the bright frames better than the stated layout, if there is one.
std::string better_order(const Survey& survey, const Microscope& microscope) {
  const int side = round_to_int(std::sqrt(microscope.led_count()));
  if (square(side) != microscope.led_count()) return "";
  BoardPositions stated;
  std::vector<double> shares;
  for (const Vec3& led : microscope.board) {
    shares.push_back(survey.frames[stated.size()].bright_share);
    stated.push_back({led.x(), led.y(), 0});
  }
  double tightest = 0.7 * bright_spread(stated, shares);
  std::string best;
  for (int order = 0; order < length(kOrderNames); ++order) {
    const double spread = bright_spread(
        grid_positions({side, side, microscope.pitch_mm(), static_cast<LedOrder>(order)}), shares);
    if (spread < tightest) best = kOrderNames.at(order);
    tightest = std::min(tightest, spread);
  }
  return best;
}

/// The four sites of a colour sensor's cell differ all over the frame, as no specimen's pixels do.
bool looks_like_a_mosaic(const Stack& stack, const Survey& survey) {
  const int brightest =
      sorted_indices(length(survey.frames), [&](int i) { return -survey.frames[i].bright_share; })[0];
  const cv::Size cells(std::min(128, stack.frames.size.width / 2),
                       std::min(128, stack.frames.size.height / 2));
  const cv::Rect area(cv::Point(stack.frames.size / 2 - cells) / 2, cells);
  std::array<double, 4> means{};
  for (int site = 0; site < 4; ++site) {
    cv::Mat1f plane;
    bayer_plane(stack.frames, {site % 2, site / 2})
        .read(brightest, area)
        .convertTo(plane, CV_32F, 1, -survey.offset);
    cv::patchNaNs(plane);
    means.at(site) = cv::mean(plane)[0];
  }
  // An LED is narrow in colour, so that one site sees a small part of it. The specimen's own differences
  // average out.
  const auto [low, high] = std::ranges::minmax(means);
  return high - low > (0.1 + 1 / std::sqrt(cells.area())) * high + survey.noise;
}

/// The light scattered into the brightest darkfield frames over that which gives brightfield its contrast.
/// Both come from the same detail, so for intensities this is 0.05 to 1; a square root lifts it tenfold or
/// more.
std::optional<double> darkfield_excess(const Stack& stack, const Survey& survey,
                                       const Microscope& microscope) {
  const cv::Rect patch =
      survey.most_textured(stack.frames.area(), round_to_int(40 / microscope.cutoff()), 1) &
      stack.frames.area();
  const cv::Rect binned = survey.binned(patch);
  const double reference = cv::mean(survey.reference(binned))[0];
  std::vector<double> lighting(microscope.led_count());
  for (int led = 0; led < length(lighting); ++led) lighting[led] = survey.mean_lighting(led, patch);
  std::vector<double> contrasts;
  std::vector<double> scattered;
  for (const int led : sorted_indices(microscope.led_count(), [&](int i) { return -lighting[i]; })) {
    const bool bright = lighting[led] > 0.8;
    if (bright ? contrasts.size() >= 12 : lighting[led] > 0.25 || scattered.size() >= 12) continue;
    cv::Mat1f pixels;
    stack.frames.read(led, patch).convertTo(pixels, CV_32F, 1 / (reference * survey.frames[led].exposure));
    // Clipping takes the contrast away.
    if (survey.frames[led].saturated_share > 0.05) return std::nullopt;
    const cv::Mat1b numbers = cv::abs(pixels) < HUGE_VALF;
    cv::Scalar mean;
    cv::Scalar deviation;
    cv::meanStdDev(pixels, mean, deviation, numbers);
    (bright ? contrasts : scattered)
        .push_back(bright ? square(deviation[0] / (2 * lighting[led]))
                          : mean[0] - quantile(sample_of(pixels, numbers), 0.02));
  }
  // Photon noise grows with the light, by more than the specimen's finest detail could feign. A root levels
  // it.
  constexpr double kSurelyGrown = 20;
  const double growth = survey.bright_variance / (square(survey.noise) + 1e-30);
  // On empty glass there is only noise to compare.
  if (scattered.size() < 12 ||
      (growth >= 1 && (median(contrasts) < 5e-4 || median(scattered) * reference < 4 * survey.noise)))
    return std::nullopt;
  // A clear specimen scatters more than its contrast implies.
  const double excess = quantile(scattered, 0.35) / median(contrasts);
  return growth > kSurelyGrown ? std::min(1.0, excess) : excess;
}

/// Of the clear pixels, in a bright frame that has fewer than most.
double clipped_share(const Stack& stack, const Survey& survey) {
  constexpr int kMostRead = 9;
  std::vector<int> bright =
      sorted_indices(length(survey.frames), [&](int i) { return -survey.frames[i].mean; });
  std::erase_if(bright, [&](int i) { return !survey.has_direct_light(i); });
  bright.resize(std::min(kMostRead, length(bright)));
  std::vector<double> shares;
  for (const int frame : bright) {
    if (!survey.frames[frame].clipped) {
      shares.push_back(0);
      continue;
    }
    const cv::Mat raw = stack.frames.read(frame, stack.frames.area());
    const double half = (survey.offset + survey.saturation) / 2;
    shares.push_back(cv::countNonZero(raw >= survey.saturation) /
                     std::max(0.01 * raw.size().area(), 1.0 * cv::countNonZero(raw > half)));
  }
  return quantile(shares, 0.25);
}

double predicted_bright_share(const Illumination& light, int led) {
  constexpr int kSide = 8;
  const Microscope& microscope = light.microscope();
  const auto incidence_at = light.incidence_field(led);
  double bright = 0;
  for (int row = 0; row < kSide; ++row) {
    for (int col = 0; col < kSide; ++col) {
      const Vec2 point =
          microscope.point((col + 0.5) / kSide * microscope.cols, (row + 0.5) / kSide * microscope.rows);
      if (incidence_at(point).norm() < microscope.na) ++bright;
    }
  }
  return bright / square(kSide);
}

std::vector<Finding> check_single_leds(const Stack& stack, const Survey& survey, const Illumination& light,
                                       bool known_right) {
  const Microscope& microscope = light.microscope();
  double predicted = 0;
  double observed = 0;
  for (int led = 0; led < microscope.led_count(); ++led) {
    predicted += survey.frames[led].dead ? 0 : predicted_bright_share(light, led);
    observed += survey.frames[led].bright_share;
  }
  const Arcs arcs(survey, microscope);
  double excess = 1;
  // A pose that is right puts over 0.9 on the right side; false arcs from dense gratings give no slow phase
  // either.
  constexpr double kSoundAgreement = 0.8;
  bool agree = true;
  std::optional<Reorientation> needed;
  side_by_side({[&] { excess = darkfield_excess(stack, survey, microscope).value_or(1); },
                [&] { agree = arcs.arc_count() == 0 || arcs.agree_with(light.pose(), kSoundAgreement); },
                [&] { needed = known_right ? std::nullopt : orientation_from_edges(stack, survey, light); }});
  std::vector<Finding> findings;
  if (excess > 2.4 || excess < 0.015) {
    findings.emplace_back(
        fmt::format("the darkfield frames are far {} than the brightfield contrast implies; the data suggest "
                    "values = \"{}\", {}or exposures that are not stated{}",
                    excess > 1 ? "brighter" : "darker", excess > 1 ? "amplitude" : "intensity",
                    excess > 1 ? "gamma = 2.2, " : "",
                    excess > 1 ? ", unless the specimen is clear and of strong phase" : ""));
  }
  if (const std::vector<int> surprising = frames_on_wrong_side(survey, light); !surprising.empty()) {
    const std::string order = better_order(survey, microscope);
    findings.emplace_back(
        fmt::format("the pose predicts {:.0f} bright frames and {:.0f} are bright, with LED {} (counted from "
                    "0) on the wrong side; {}",
                    predicted, observed, short_list(surprising),
                    order.empty() ? "check the LEDs' order, pitch and height, the NA and the exposures"
                                  : "the frames suggest order = \"" + order + "\""));
  }
  if (!agree) {
    findings.emplace_back(
        "the frames' bright and dark parts are not where the pose puts them, so slow phase may be "
        "wrong; calibrate on a wider field or a clearer specimen",
        Grade::good, Grade::doubtful);
  }
  if (needed && needed->is_needed()) {
    findings.emplace_back(
        fmt::format("the edges that shine in darkfield show the board {} against the pose; calibrate, or "
                    "correct the LEDs' order",
                    !needed->quarter_turn() ? "mirrored"
                    : needed->mirrored      ? "mirrored and turned by 90 degrees"
                                            : "turned by 90 degrees"));
  }
  return findings;
}

}  // namespace

std::vector<int> frames_on_wrong_side(const Survey& survey, const Illumination& light) {
  const Microscope& microscope = light.microscope();
  std::vector<int> leds;
  for (int led = 0; led < microscope.led_count(); ++led) {
    const FrameSurvey& frame = survey.frames[led];
    const double radius = light.incidence(led).norm();
    if (frame.dead || std::abs(radius - microscope.na) < 0.08 * microscope.na) continue;
    if (std::abs(predicted_bright_share(light, led) - frame.bright_share) > 0.7) leds.push_back(led);
  }
  return leds;
}

double spectral_overlap(const Illumination& light) {
  const Microscope& microscope = light.microscope();

  auto central =
      sorted_indices(microscope.led_count(), [&](int led) { return microscope.board[led].norm(); });
  central.resize(std::min(9, length(central)));
  std::vector<double> gaps;
  for (const int led : central) {
    for (const int other : microscope.neighbours(led, 1))
      gaps.push_back((light.incidence(led) - light.incidence(other)).norm());
  }
  const double half_gap = gaps.empty() ? 1 : std::min(1.0, median(gaps) / (2 * microscope.na));
  return 2 / kPi * (std::acos(half_gap) - half_gap * std::sqrt(1 - square(half_gap)));
}

std::vector<Finding> check_optics(const Illumination& light) {
  const Microscope& microscope = light.microscope();
  std::vector<Finding> findings;
  const double largest_pixel_mm = microscope.wavelength_mm / (2 * microscope.na);
  if (microscope.pixel_mm > largest_pixel_mm) {
    findings.emplace_back(
        fmt::format("the frames are undersampled: a pixel is {:.2f} um at the sample, and this objective "
                    "needs {:.2f} um or less. "
                    "Expect artefacts; raise the magnification or bin less",
                    microscope.pixel_mm * 1e3, largest_pixel_mm * 1e3));
  }
  if (const double overlap = spectral_overlap(light); overlap < 0.35) {
    findings.emplace_back(
        fmt::format("neighbouring LEDs' spectra overlap by {:.0f}%, and phase retrieval needs 35%. Move the "
                    "board further away or use a finer pitch",
                    100 * overlap));
  }
  if (light.is_multiplexed()) std::ranges::move(check_patterns(light), std::back_inserter(findings));
  return findings;
}

std::vector<Finding> check_data(const Stack& stack, const Survey& survey, const Illumination& light,
                                bool known_right) {
  std::vector<int> dead;
  std::vector<int> saturated;
  constexpr double kNotableSaturation = 0.05;
  for (int frame = 0; frame < light.frame_count(); ++frame) {
    const double share = survey.frames[frame].saturated_share;
    if (share > kNotableSaturation) saturated.push_back(frame);
    if (survey.frames[frame].dead && !survey.frames[frame].is_missing) dead.push_back(frame);
  }
  std::vector<Finding> findings = survey.findings;
  if (looks_like_a_mosaic(stack, survey)) {
    findings.emplace_back(
        R"(the frames look like a Bayer mosaic, which leaves a mesh over the image; set 'bayer' and 'colour' in [frames], like bayer = "RGGB")");
  }
  if (survey.nan_share > 0) {
    // Neighbours fill in for a few.
    constexpr double kHarmlessShare = 0.01;
    findings.emplace_back(
        fmt::format("{:.2g}% of the pixels are NaN or infinite; they are ignored, and where "
                    "all frames lack them the image is not measured",
                    100 * survey.nan_share),
        survey.nan_share > kHarmlessShare ? Grade::doubtful : Grade::good);
  }
  if (!dead.empty())
    findings.emplace_back(
        fmt::format("dead frames are left out (LED {}, counted from 0); check that those LEDs light up",
                    short_list(dead)),
        Grade::good);
  // Other frames make up for a few, but nothing gives the brightness of what all of them clip.
  constexpr double kHarmlessClipping = 0.3;
  if (const double share = clipped_share(stack, survey); share > kHarmlessClipping) {
    findings.emplace_back(
        fmt::format("the brightfield frames are saturated in {:.0f}% of their clear pixels, which then give "
                    "only a lower bound; shorten the exposure",
                    100 * share));
  } else if (!saturated.empty()) {
    findings.emplace_back(fmt::format("over 5% of the field is saturated for {} {} (counted from 0), and "
                                      "those pixels give only a lower bound; shorten the exposure",
                                      light.is_multiplexed() ? "frame" : "LED", short_list(saturated)),
                          Grade::good);
  }
  if (!light.is_multiplexed()) {
    std::ranges::move(check_single_leds(stack, survey, light, known_right), std::back_inserter(findings));
  } else if (const std::vector<int> unlike = frames_unlike_their_patterns(survey, light); !unlike.empty()) {
    findings.emplace_back(
        fmt::format("frame {} (counted from 0) is bright where its pattern is dark, or the reverse; "
                    "check the patterns' order and the LEDs' numbers",
                    short_list(unlike)));
  }
  return findings;
}

std::vector<Finding> warn_of_findings(const Stack& stack, const Survey& survey, const Illumination& light,
                                      bool known_right, Run& run) {
  std::vector<Finding> kept;
  const auto tell = [&](const std::string& subject, const std::vector<Finding>& findings) {
    for (const Finding& finding : findings) {
      run.warn(subject, finding.text);
      if (finding.is_harmful()) kept.push_back(finding);
    }
  };
  tell("", check_optics(light));
  tell(stack.name, check_data(stack, survey, light, known_right));
  std::ranges::copy_if(survey.findings, std::back_inserter(kept), std::not_fn(&Finding::is_harmful));
  return kept;
}

}  // namespace arcfpm
