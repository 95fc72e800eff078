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
  [[nodiscard]] int leader() const {
    return static_cast<int>(std::ranges::max_element(scores) - scores.begin());
  }
  /// The best, if it is not at an end and is ahead of a typical one by `lead`.
  [[nodiscard]] std::optional<double> best(double lead) const {
    const int at = leader();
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

/// From 0.66 to 1.5, in steps that the rim filter's width bridges.
ScaleScan rough_scan() { return {1, 0.02, 21}; }

/// Each disc wherever it fits best, in the best patch.
std::optional<double> scale_of_free_discs(const Patch& patch, const Microscope& microscope) {
  const int side = patch.area.width;
  ScaleScan scan = rough_scan();
  parallel_for(length(scan.scores), [&](int trial) {
    const cv::Mat1f filter = rim_filter(side, scan.scale(trial) * microscope.cutoff() * side);
    for (const cv::Mat1f& scores : rim_scores(patch.spectra, filter))
      scan.scores[trial] += as_array(scores).maxCoeff() / length(patch.spectra);
  });
  return scan.best(kLeastDiscLead);
}

/// The likeliest way from `centre` to a disc, if discs stray by `spread`. All are in pixels.
Vec2 likeliest_offset(const CircleMap& map, const Vec2& centre, double spread) {
  const int reach = floor_to_int(3 * spread);
  Vec2 best = Vec2::Zero();
  double most = -HUGE_VAL;
  for (int i = 0; i < square(2 * reach + 1); ++i) {
    const Vec2 offset = offset_in_square(i, reach);
    const double score = map.at(centre + offset);
    const double likelihood = score * std::abs(score) - offset.squaredNorm() / (square(spread) + 1e-9);
    if (likelihood > most) best = offset;
    most = std::max(most, likelihood);
  }
  return best;
}

struct Discs {
  std::optional<double> scale;
  /// By LED, in pixels before that scale: from where the board puts its disc.
  std::map<int, Vec2> offsets{};
};

/// Each disc about where the arcs put it, in the two best patches. `stray` is in NA. Discs that were held to
/// a rigid board would each fit best at another scale.
Discs placed_discs(std::span<const Patch> patches, const Illumination& light, double stray) {
  patches = patches.first(std::min(2, length(patches)));
  const int side = patches[0].area.width;
  const double pixels_per_na = light.microscope().pixels_per_na(side);
  ScaleScan scan = rough_scan();
  std::vector<std::map<int, Vec2>> offsets(scan.scores.size());
  parallel_for(length(scan.scores), [&](int trial) {
    const double scale = scan.scale(trial);
    const cv::Mat1f filter = rim_filter(side, scale * light.na() * pixels_per_na);
    for (const Patch& patch : patches) {
      const std::vector<cv::Mat1f> scores = rim_scores(patch.spectra, filter);
      for (int i = 0; i < length(scores); ++i) {
        const CircleMap map{patch.spectra[i].led, Vec2::Zero(), scores[i], 1};
        const Vec2 centre = scale * tile_shift(light, map.led, patch.area);
        const Vec2 offset = likeliest_offset(map, centre, stray * pixels_per_na);
        scan.scores[trial] += map.at(centre + offset);
        offsets[trial].try_emplace(map.led, offset / scale);
      }
    }
  });
  double count = 0;
  for (const Patch& patch : patches) count += length(patch.spectra);
  return {scan.best(kChanceScore * std::sqrt(count)), offsets[scan.leader()]};
}

/// The logarithm makes much of a blurred rim's outer tail, and puts it too far out. Here the power is taken
/// over the specimen's own at that frequency, and only where the other disc does not overlap.
void add_rim_scores(const Patch& patch, const Illumination& light, const Discs& discs, double edge_blur,
                    ScaleScan& scan) {
  // In pixels of the spectrum.
  constexpr double kClearance = 4;
  constexpr double kFineWidth = 1;
  const int side = patch.area.width;
  // An extended source softens the rim's amplitude, so its power falls to half this many sigmas further in.
  constexpr double kHalfPower = 0.54;
  const double radius = (light.na() - kHalfPower * edge_blur) * light.microscope().pixels_per_na(side);
  const double found = scan.centre * radius;
  const auto centre_of_disc = [&](int led) -> Vec2 {
    return tile_shift(light, led, patch.area) +
           (discs.offsets.contains(led) ? discs.offsets.at(led) : Vec2::Zero());
  };
  // By distance from zero frequency.
  std::vector<Vec2> sums(volume(2, side), Vec2::Zero());
  const int reach = floor_to_int(found - kClearance);
  for (const BrightSpectrum& spectrum : patch.spectra) {
    const Vec2 centre = (scan.centre * centre_of_disc(spectrum.led)).array().round();
    for (int i = 0; i < square(2 * reach + 1); ++i) {
      const Vec2 offset = offset_in_square(i, reach);
      const Eigen::Vector2i k = (centre + offset).cast<int>();
      if (offset.norm() < reach)
        sums.at(floor_to_int((centre + offset).norm())) +=
            Vec2(spectrum.power(wrapped(k.y(), side), wrapped(k.x(), side)), 1);
    }
  }
  std::vector<double> typical(sums.size(), HUGE_VAL);
  for (int i = 2; i + 2 < length(sums); ++i) {
    const Vec2 around = std::accumulate(&sums[i - 2], &sums[i + 2] + 1, Vec2(0, 0));
    typical[i] = sums[i][1] > 0 ? around[0] / around[1] + 1e-30 : typical[i - 1];
  }
  parallel_for(length(scan.scores), [&](int trial) {
    const double scale = scan.scale(trial);
    for (const BrightSpectrum& spectrum : patch.spectra) {
      const Vec2 centre = centre_of_disc(spectrum.led);
      scan.scores[trial] +=
          rim_sum(side, scale * centre, scale * radius, kFineWidth, [&](const Vec2& k, const cv::Point& at) {
            // Undersampled frames fold the rim back onto other frequencies.
            if ((k + scan.centre * centre).norm() < found + kClearance || 2 * k.cwiseAbs().maxCoeff() >= side)
              return 0.0;
            return std::log1p(spectrum.power(at) / typical[floor_to_int(k.norm())]);
          });
    }
  });
}

}  // namespace

double na_from_spectra(const Stack& stack, const Survey& survey, const Microscope& microscope,
                       const std::optional<BoardEstimate>& from_arcs) {
  const std::vector<Patch> patches = textured_patches(stack, survey, microscope);
  if (patches.empty()) return microscope.na;
  // The arcs show only a part of how far LEDs stray.
  const double stray = from_arcs ? 2 * from_arcs->scatter_mm / from_arcs->pose.height_mm : 0;
  const Discs discs = from_arcs ? placed_discs(patches, {microscope, from_arcs->pose}, stray)
                                : Discs{scale_of_free_discs(patches[0], microscope)};
  const std::optional<double>& rough = discs.scale;
  if (!rough) return microscope.na;
  double scale = *rough;
  double error = kFreeCentresError;
  if (from_arcs) {
    const double edge_blur = Arcs(survey, microscope).shapes(from_arcs->pose).blur;
    ScaleScan fine{*rough, 0.007, 5};
    for (const Patch& patch : patches)
      add_rim_scores(patch, {microscope, from_arcs->pose}, discs, edge_blur, fine);
    scale = fine.best(0).value_or(*rough);
    // The rim is smeared by the source, by the wave vector's change across a patch, and by LEDs that stray.
    const double sweep =
        std::abs(wavefront_curvature(from_arcs->pose)) * patches[0].area.width * microscope.pixel_mm;
    error = std::max(kSharpRimError, kSmearError * std::hypot(edge_blur, sweep / 2, stray) / microscope.na);
    // What else is wrong shows in the two scans' disagreement.
    error = std::hypot(error, (scale - *rough) / 2);
  }
  return std::min(kMaxNa, microscope.na * (std::abs(scale - 1) > error ? scale : 1));
}

}  // namespace arcfpm
