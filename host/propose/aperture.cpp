#include "propose/aperture.hpp"

#include <opencv2/core.hpp>
#include <span>

#include "frames/arcs.hpp"
#include "model/tiling.hpp"
#include "propose/bright_spectra.hpp"

namespace arcfpm {
namespace {

constexpr int kSpectraPerPatch = 12;
/// How far the radius can be off, as a share of it: with free centres, with known ones, and per share of
/// smear.
constexpr double kFreeCentresError = 0.04;
constexpr double kSharpRimError = 0.015;
constexpr double kSmearError = 0.4;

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

/// From 0.66 to 1.5, in steps that the rim filter's width bridges.
std::optional<double> rough_scale(const std::vector<Patch>& patches, const Microscope& microscope,
                                  const std::optional<Pose>& from_arcs) {
  // In standard deviations. With free centres, chance gives a lead of about 0.3.
  constexpr double kFreeLead = 1;
  constexpr int kRoughPatches = 2;
  const int side = patches[0].area.width;
  const std::span used = std::span(patches).first(std::min(kRoughPatches, length(patches)));
  double count = 0;
  for (const Patch& patch : used) count += length(patch.spectra);
  ScaleScan scan{1, 0.02, 21};
  parallel_for(length(scan.scores), [&](int trial) {
    const double pixels_per_na = scan.scale(trial) * microscope.pixels_per_na(side);
    const cv::Mat2f filter = rim_filter(side, microscope.na * pixels_per_na);
    for (const Patch& patch : used) {
      for (const BrightSpectrum& spectrum : patch.spectra) {
        double score = 0;
        if (from_arcs) {
          const Vec2 point = centre_of(microscope, patch.area);
          score = rim_score_at(
              spectrum, filter,
              pixels_per_na * Illumination(microscope, *from_arcs).incidence(spectrum.led, point));
        } else {
          cv::minMaxLoc(rim_scores(spectrum, filter), nullptr, &score);
        }
        scan.scores[trial] += score / count;
      }
    }
  });
  return scan.best(from_arcs ? kChanceScore / std::sqrt(count) : kFreeLead);
}

/// Calls visit(frequency, power) for a spectrum's pixels.
template <class Visit>
void for_frequencies(const BrightSpectrum& spectrum, Visit visit) {
  const int side = spectrum.power.cols;
  for (int row = 0; row < side; ++row) {
    for (int col = 0; col < side; ++col)
      visit(Vec2(signed_frequency(col, side), signed_frequency(row, side)), spectrum.power(row, col));
  }
}

/// The logarithm makes much of a blurred rim's outer tail, and puts it too far out. Here the power is taken
/// over the specimen's own at that frequency, and only where the other disc does not overlap.
void add_rim_scores(const Patch& patch, const Illumination& light, double edge_blur, ScaleScan& scan) {
  // In pixels of the spectrum.
  constexpr double kClearance = 4;
  constexpr double kRimWidth = 1;
  const double pixels_per_na = light.microscope().pixels_per_na(patch.area.width);
  // An extended source softens the rim's amplitude, so its power falls to half this many sigmas further in.
  constexpr double kHalfPower = 0.54;
  const double radius = (light.na() - kHalfPower * edge_blur) * pixels_per_na;
  const double found = scan.centre * radius;
  std::vector<Vec2> sums(patch.area.width, Vec2::Zero());
  for (const BrightSpectrum& spectrum : patch.spectra) {
    const Vec2 centre = scan.centre * tile_shift(light, spectrum.led, patch.area);
    for_frequencies(spectrum, [&](const Vec2& k, float power) {
      if ((k - centre).norm() < found - kClearance) sums[floor_to_int(k.norm())] += Vec2(power, 1);
    });
  }
  std::vector<double> typical(sums.size(), HUGE_VAL);
  for (int i = 2; i + 2 < length(sums); ++i) {
    const Vec2 around = std::accumulate(&sums[i - 2], &sums[i + 2] + 1, Vec2(0, 0));
    typical[i] = sums[i][1] > 0 ? around[0] / around[1] + 1e-30 : typical[i - 1];
  }
  std::vector own(patch.spectra.size(), std::vector<double>(scan.scores.size(), 0));
  std::vector<double> scales(scan.scores.size());
  for (int trial = 0; trial < length(scales); ++trial) scales[trial] = scan.scale(trial);
  parallel_for(length(own), [&](int i) {
    const BrightSpectrum& spectrum = patch.spectra[i];
    const Vec2 centre = tile_shift(light, spectrum.led, patch.area);
    for_frequencies(spectrum, [&](const Vec2& k, float power) {
      if (std::abs((k - scan.centre * centre).norm() - found) > 3 * kClearance ||
          (k + scan.centre * centre).norm() < found + kClearance)
        return;
      const double level = std::log1p(power / typical[floor_to_int(k.norm())]);
      for (int trial = 0; trial < length(scales); ++trial) {
        const double scale = scales[trial];
        own[i][trial] += level * rim_weight((k - scale * centre).norm(), scale * radius, kRimWidth);
      }
    });
  });
  for (const std::vector<double>& scores : own)
    std::ranges::transform(scan.scores, scores, scan.scores.begin(), std::plus());
}

}  // namespace

double na_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                       const std::optional<Pose>& from_arcs) {
  const std::vector<Patch> patches = textured_patches(stack, survey, microscope);
  if (patches.empty()) return microscope.na;
  const std::optional<double> rough = rough_scale(patches, microscope, from_arcs);
  if (!rough) return microscope.na;
  double scale = *rough;
  double error = kFreeCentresError;
  if (from_arcs) {
    const double edge_blur = Arcs(survey, microscope).shapes(*from_arcs).blur;
    ScaleScan fine{*rough, 0.007, 5};
    for (const Patch& patch : patches) add_rim_scores(patch, {microscope, *from_arcs}, edge_blur, fine);
    scale = fine.best(0).value_or(*rough);
    // The rim is smeared by the source, and by the wave vector's change across a patch.
    const double sweep =
        std::abs(wavefront_curvature(*from_arcs)) * patches[0].area.width * microscope.pixel_mm;
    error = std::max(kSharpRimError, kSmearError * std::hypot(edge_blur, sweep / 2) / microscope.na);
  }
  return std::min(kMaxNa, microscope.na * (std::abs(scale - 1) > error ? scale : 1));
}

}  // namespace arcfpm
