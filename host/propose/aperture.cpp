#include "propose/aperture.hpp"

#include <opencv2/core.hpp>
#include <span>

#include "frames/arcs.hpp"
#include "model/thresholds.hpp"
#include "model/tiling.hpp"
#include "propose/bright_spectra.hpp"

namespace arcfpm {
namespace {

constexpr int kSpectraPerPatch = 12;

/// Factors on the stated NA, evenly spaced in their logarithm.
struct ScaleScan {
  double centre, log_step;
  int each_side;
  std::vector<double> scores = std::vector<double>(2 * each_side + 1, 0);

  [[nodiscard]] double scale(double trial) const { return centre * std::exp(log_step * (trial - each_side)); }
  /// The best, if it is not at an end and is ahead of a typical one by `lead`.
  [[nodiscard]] std::optional<double> best(double lead) const {
    const int at = static_cast<int>(std::ranges::max_element(scores) - scores.begin());
    if (at == 0 || at == 2 * each_side || !(scores[at] > median(scores) + lead)) return std::nullopt;
    return scale(at + parabola_vertex(scores[at - 1], scores[at], scores[at + 1]));
  }
};

Vec2 offset_in_square(int index, int reach) {
  return Eigen::Vector2i(index % (2 * reach + 1) - reach, index / (2 * reach + 1) - reach).cast<double>();
}

struct Patch {
  cv::Rect area;
  std::vector<BrightSpectrum> spectra;
};

/// The best-textured part of each quadrant.
std::vector<Patch> textured_patches(const Stack& stack, const Survey& survey, const Microscope& microscope) {
  const int side = spectrum_patch_side(microscope);
  std::vector<Patch> patches;
  for (const cv::Rect& area : survey.textured_quadrants(stack.frames.size, side, 0.3)) {
    patches.push_back({area, bright_spectra(stack, survey, area, kSpectraPerPatch)});
    // The others would be much the same pixels.
    if (2 * std::max(microscope.cols, microscope.rows) < 3 * side) break;
  }
  std::erase_if(patches, [](const Patch& patch) { return patch.spectra.size() < 3; });
  std::ranges::stable_sort(patches, {}, [&](const Patch& patch) { return -survey.texture(patch.area); });
  return patches;
}

/// Where the arcs put the discs, and how far these stray from there, in NA.
struct Expectation {
  Illumination light;
  double stray;
};

/// In pixels of the spectrum.
struct Disc {
  Vec2 centre;
  double score;
};

Disc best_disc(const cv::Mat1f& scores) {
  cv::Point at;
  double score = 0;
  cv::minMaxLoc(scores, nullptr, &score, nullptr, &at);
  return {Vec2(signed_frequency(at.x, scores.cols), signed_frequency(at.y, scores.rows)), score};
}

/// Discs that were held to a rigid board would each fit best at another scale.
Disc likeliest_disc(const BrightSpectrum& spectrum, const LocalRim& rim, const Vec2& expected,
                    double spread) {
  const int reach = floor_to_int(3 * spread);
  const cv::Point corner(floor_to_int(expected.x()) - reach, floor_to_int(expected.y()) - reach);
  const cv::Mat1f scores = rim.scores(spectrum, {corner, cv::Size(2 * reach + 2, 2 * reach + 2)});
  Disc best{expected, 0};
  double most = -HUGE_VAL;
  for (int i = 0; i < square(2 * reach + 1); ++i) {
    const Vec2 offset = offset_in_square(i, reach);
    const double score = score_at(scores, expected + offset - Vec2(corner.x, corner.y));
    const double likelihood = score * std::abs(score) - offset.squaredNorm() / (square(spread) + 1e-9);
    if (likelihood > most) best = {expected + offset, score};
    most = std::max(most, likelihood);
  }
  return best;
}

/// By patch and spectrum, for `scale` times the stated NA.
std::vector<std::vector<Disc>> find_discs(std::span<const Patch> patches, const Microscope& microscope,
                                          double scale, const std::optional<Expectation>& expected) {
  const int side = patches[0].area.width;
  const double radius = scale * microscope.cutoff() * side;
  std::vector<std::vector<Disc>> found(patches.size());
  if (!expected) {
    const cv::Mat1f filter = rim_filter(side, radius);
    for (int i = 0; i < length(patches); ++i)
      std::ranges::transform(rim_scores(patches[i].spectra, filter), std::back_inserter(found[i]), best_disc);
    return found;
  }
  const LocalRim rim(side, radius);
  // The search's cost grows with its area, so it ends at half the disc's radius.
  const double spread = std::min(expected->stray * microscope.pixels_per_na(side), radius / 6);
  for (int i = 0; i < length(patches); ++i) {
    for (const BrightSpectrum& spectrum : patches[i].spectra) {
      const Vec2 centre = scale * tile_shift(expected->light, spectrum.led, patches[i].area);
      found[i].push_back(likeliest_disc(spectrum, rim, centre, spread));
    }
  }
  return found;
}

/// From 0.66 to 1.5, in steps that the rim filter's width bridges. None if the stated NA does about as well.
std::optional<double> rough_scale(std::span<const Patch> patches, const Microscope& microscope,
                                  const std::optional<Expectation>& expected) {
  patches = patches.first(std::min(expected ? 2 : 1, length(patches)));
  ScaleScan scan{1, 0.02, 21};
  parallel_for(length(scan.scores), [&](int trial) {
    for (const std::vector<Disc>& discs : find_discs(patches, microscope, scan.scale(trial), expected)) {
      for (const Disc& disc : discs) scan.scores[trial] += disc.score;
    }
  });
  double count = 0;
  for (const Patch& patch : patches) count += length(patch.spectra);
  // A faint specimen gives a broad peak, whose top lies anywhere.
  if (std::ranges::max(scan.scores) < scan.scores[scan.each_side] + kTellingSigmas * std::sqrt(count))
    return std::nullopt;
  return scan.best(expected ? kChanceScore * std::sqrt(count) : kLeastDiscLead * count);
}

/// The logarithm makes much of a blurred rim's outer tail, and puts it too far out. Here the power is taken
/// over the specimen's own at that frequency, and only where the other disc does not overlap.
void add_rim_scores(const Patch& patch, const std::vector<Disc>& discs, double radius, ScaleScan& scan) {
  // In pixels of the spectrum.
  constexpr double kClearance = 4;
  constexpr double kFineWidth = 1;
  const int side = patch.area.width;
  const double found = scan.centre * radius;
  // By distance from zero frequency.
  std::vector<Vec2> sums(side, Vec2::Zero());
  const int reach = floor_to_int(found - kClearance);
  for (int j = 0; j < length(discs); ++j) {
    const Vec2 centre = discs[j].centre.array().round();
    for (int i = 0; i < square(2 * reach + 1); ++i) {
      const Vec2 offset = offset_in_square(i, reach);
      const Eigen::Vector2i k = (centre + offset).cast<int>();
      if (offset.norm() < reach && (centre + offset).norm() < side)
        sums.at(floor_to_int((centre + offset).norm())) +=
            Vec2(patch.spectra[j].power(wrapped(k.y(), side), wrapped(k.x(), side)), 1);
    }
  }
  std::vector<double> typical(sums.size(), HUGE_VAL);
  for (int i = 2; i + 2 < length(sums); ++i) {
    const Vec2 around = std::accumulate(&sums[i - 2], &sums[i + 2] + 1, Vec2(0, 0));
    typical[i] = sums[i][1] > 0 ? around[0] / around[1] + 1e-30 : typical[i - 1];
  }
  parallel_for(length(scan.scores), [&](int trial) {
    const double scale = scan.scale(trial);
    for (int j = 0; j < length(discs); ++j) {
      const Vec2& centre = discs[j].centre;
      scan.scores[trial] +=
          rim_sum(side, scale / scan.centre * centre, scale * radius, kFineWidth,
                  [&](const Vec2& k, const cv::Point& at) {
                    // Undersampled frames fold the rim back onto other frequencies.
                    if ((k + centre).norm() < found + kClearance || 2 * k.cwiseAbs().maxCoeff() >= side)
                      return 0.0;
                    return std::log1p(patch.spectra[j].power(at) / typical[floor_to_int(k.norm())]);
                  });
    }
  });
}

}  // namespace

double na_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                       const std::optional<BoardEstimate>& from_arcs) {
  const std::vector<Patch> patches = textured_patches(stack, survey, microscope);
  if (patches.empty()) return microscope.na;
  const int side = patches[0].area.width;
  std::optional<Expectation> expected;
  double edge_blur = 0;
  double error = kFreeCentresError;
  if (from_arcs) {
    // The arcs show only a part of how far LEDs stray.
    expected = {{microscope, from_arcs->pose}, 2 * from_arcs->scatter_mm / from_arcs->pose.height_mm};
    edge_blur = Arcs(survey, microscope).shapes(from_arcs->pose).blur;
    // The rim is smeared by the source, and by the wave vector's change across a patch.
    const double sweep = std::abs(wavefront_curvature(from_arcs->pose)) * side * microscope.pixel_mm;
    error = std::max(kSharpRimError, kSmearError * std::hypot(edge_blur, sweep / 2) / microscope.na);
  }
  const std::optional<double> rough = rough_scale(patches, microscope, expected);
  if (!rough) return microscope.na;
  // An extended source softens the rim's amplitude, so its power falls to half this many sigmas further in.
  constexpr double kHalfPower = 0.54;
  const double radius = (microscope.na - kHalfPower * edge_blur) * microscope.pixels_per_na(side);
  ScaleScan fine{*rough, 0.007, 5};
  const std::vector<std::vector<Disc>> discs = find_discs(patches, microscope, *rough, expected);
  for (int i = 0; i < length(patches); ++i) add_rim_scores(patches[i], discs[i], radius, fine);
  const double scale = fine.best(0).value_or(*rough);
  // What else is wrong shows in the two scans' disagreement.
  error = std::hypot(error, (scale - *rough) / 2);
  return std::min(kMaxNa, microscope.na * (std::abs(scale - 1) > error ? scale : 1));
}

}  // namespace arcfpm
