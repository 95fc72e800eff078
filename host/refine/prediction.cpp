#include "refine/prediction.hpp"

#include <opencv2/imgproc.hpp>
#include <span>

#include "model/thresholds.hpp"
#include "optics/geometry.hpp"
#include "support/numbers.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// One frame in so many is held out.
constexpr int kHeldOutStride = 6;
constexpr int kPredictionPasses = 5;
constexpr int kHalfSetPasses = 3;

/// The variance that noise gives a frame's amplitude.
double amplitude_noise(const TileProblem& problem, int frame, const TileShape& shape) {
  const int side = shape.size.camera;
  cv::Mat1f intensity(side, side);
  problem.input.read(frame, intensity[0]);
  intensity = intensity * problem.input.frames[frame].scale + problem.input.frames[frame].offset;
  const cv::Mat1f noise = noise_of(intensity);
  cv::blur(cv::min(intensity, 1e6), intensity, {3, 3});
  Vec2 sum(0, 1e-30);
  for (int i = 0; i < square(side); ++i) {
    const double variance = square(noise(i)) / (4 * std::max(intensity(i), problem.frames[frame].pedestal));
    if (std::isfinite(variance)) sum += Vec2(variance, 1);
  }
  const Resampler& resampler = shape.resampler;
  const float* weights = &resampler.weights[volume(shape.size.grid / 2, resampler.taps)];
  return sum[0] / sum[1] * square(std::inner_product(weights, weights + resampler.taps, weights, 0.0));
}

/// Of one frame that was held out: mean squares of its amplitude.
struct Prediction {
  double variance, misfit, noise;
};

std::optional<double> pooled(const std::vector<Prediction>& frames) {
  // In amplitudes of clear glass: what the tiles' model leaves in sound frames, however faint the specimen.
  constexpr double kModelError = 0.003;
  // The weight of one clear darkfield frame that is predicted well, so that a few fainter ones decide
  // nothing.
  constexpr double kPriorWeight = 0.04;
  double unexplained = 0;
  double contrast = 0;
  double clear_frames = 0;
  for (const auto& [variance, misfit, of_camera] : frames) {
    const double noise = of_camera + square(kModelError);
    // A frame that is mostly noise says little, and the estimate of its noise would decide.
    const double signal = std::max(0.0, 1 - noise / variance);
    // Faint frames hold the finest detail and must count, but less than those that make most of the image.
    const double weight = square(signal) * std::sqrt(variance);
    unexplained += weight * (misfit - noise) / variance;
    contrast += weight * signal;
    clear_frames += square(signal) * signal;
  }
  if (clear_frames <= kLeastClearFrames) return std::nullopt;
  return std::clamp(unexplained / (contrast + kPriorWeight), 0.0, 1.0);
}

/// No bright pattern repeats another.
bool can_be_spared(const TileProblem& problem, const FramePrior& frame) {
  return problem.multiplexed ? frame.lighting == Lighting::darkfield : !frame.is_near_edge;
}

/// Leaves out every second frame but the most central, from the first or the second on. Bright patterns stay.
void keep_half_of_the_frames(TileProblem& problem, int half) {
  int count = half;
  for (FramePrior& frame : std::span(problem.frames).subspan(1)) {
    if (problem.multiplexed && !can_be_spared(problem, frame)) continue;
    if (frame.use != FrameUse::solve || ++count % 2 == 0) frame.use = FrameUse::skip;
  }
}

/// By Fourier ring correlation: up to which frequency, in cycles per side, two images of a tile agree.
double common_bandwidth(const ComplexImage& a, const ComplexImage& b, double least) {
  // The usual threshold for two halves of the data, and rings wide enough for a steady value.
  constexpr double kThreshold = 1.0 / 7;
  constexpr int kRingWidth = 4;
  const int side = a.rows;
  cv::Mat1f window;
  cv::createHanningWindow(window, a.size(), CV_32F);
  std::array<ComplexImage, 2> spectra{a.clone(), b.clone()};
  for (ComplexImage& spectrum : spectra) {
    for (int i = 0; i < square(side); ++i) spectrum(i) *= square(window(i));
    transform_2d(spectrum, spectrum);
  }
  std::vector<std::complex<double>> products(side);
  std::vector<Vec2> powers(side, Vec2::Zero());
  for (int i = 0; i < square(side); ++i) {
    const int ring = floor_to_int(
        std::hypot(signed_frequency(i / side, side), signed_frequency(i % side, side)) / kRingWidth);
    products[ring] += spectra[0](i) * std::conj(spectra[1](i));
    powers[ring] += Vec2(std::norm(spectra[0](i)), std::norm(spectra[1](i)));
  }
  int ring = floor_to_int(least / kRingWidth);
  while (ring < side / 2 / kRingWidth &&
         std::abs(products[ring]) > kThreshold * std::sqrt(powers[ring].prod()))
    ++ring;
  return std::max<double>(least, ring * kRingWidth);
}

/// One, or one in each quadrant of a large field.
std::vector<cv::Rect> tiles_to_test(const Survey& survey, const TileGrid& grid) {
  const int across = grid.count() >= kLargeGrid ? 2 : 1;
  std::vector<cv::Rect> best;
  std::vector<bool> taken(square(across), false);
  for (const int i :
       sorted_indices(grid.count(), [&](int tile) { return -survey.texture(grid.tile(tile)); })) {
    const int quadrant = i / grid.columns() * across / length(grid.tops) * across +
                         i % grid.columns() * across / grid.columns();
    if (!taken[quadrant]) best.push_back(grid.tile(i));
    taken[quadrant] = true;
  }
  return best;
}

SolvePlan test_plan(const TileFactory& factory, int passes) {
  return {.recipe = factory.recipe,
          .passes = passes * (factory.patterns ? kMultiplexedEffort : 1),
          .pupil = tile_learning(factory.recipe),
          .cooling = passes / 2,
          .inner_passes = passes};
}

}  // namespace

void hold_out_frames(TileProblem& problem, int side, int turn) {
  int count = turn;
  for (FramePrior& frame : std::span(problem.frames).subspan(1)) {
    if (frame.use == FrameUse::measure) frame.use = FrameUse::skip;
    if (frame.use == FrameUse::solve && can_be_spared(problem, frame) && ++count % kHeldOutStride == 0)
      frame.use = FrameUse::measure;
  }
  problem.input.counts = {};
  problem.input.read = [side, frames = problem.frames, read = problem.input.read](int frame, float* pixels) {
    read(frame, pixels);
    if (frames[frame].use != FrameUse::measure) return;
    cv::Mat1f whole(side, side, pixels);
    const cv::Rect middle(side / 4, side / 4, side / 2, side / 2);
    const cv::Mat1f kept = whole(middle).clone();
    std::fill_n(pixels, square(side), NAN);
    kept.copyTo(whole(middle));
  };
}

std::optional<double> unpredicted_share(Probes& probes, const std::vector<TileOutcome>& outcomes) {
  const TileShape& shape = probes.shape();
  // Against a uniform model, the misfit at the best gain is a frame's variance.
  std::vector<TilePass> uniform(outcomes.size());
  for (int i = 0; i < length(outcomes); ++i) {
    uniform[i] = probes.measuring_pass(i);
    for (Mode& mode : uniform[i].modes) mode.weight = 0;
    for (int j = 0; j < length(uniform[i].frames); ++j) {
      const FramePrior& frame = outcomes[i].frames[j];
      const float level = outcomes[i].sums[j].data_power() / static_cast<float>(square(shape.size.grid));
      uniform[i].frames[j] = {frame.gain, level, 0, frame.use == FrameUse::measure && level > 0 ? 0.0F : -1};
    }
  }
  probes.measure(uniform);

  std::vector<std::vector<Prediction>> by_probe(outcomes.size());
  parallel_for(length(outcomes), [&](int i) {
    for (int j = 0; j < length(uniform[i].frames); ++j) {
      const FrameControl& frame = uniform[i].frames[j];
      const double variance = uniform[i].sums[j].misfit_at_best_gain();
      if (frame.step < 0 || !(variance > 0)) continue;
      const double pixels = uniform[i].sums[j].power / frame.background;
      const bool solved = outcomes[i].status != TileStatus::failed;
      by_probe[i].push_back(
          {.variance = variance / pixels,
           .misfit =
               (solved ? std::min(variance, outcomes[i].sums[j].misfit_at_best_gain()) : variance) / pixels,
           .noise = square(frame.gain) * amplitude_noise(probes.problem(i), j, shape)});
    }
  });
  std::vector<Prediction> all;
  for (const std::vector<Prediction>& own : by_probe) all.insert(all.end(), own.begin(), own.end());
  return pooled(all);
}

std::optional<double> prediction_error(const TileFactory& factory, const TileGrid& grid, const Field& field,
                                       Solvers& solvers) {
  std::vector<ProbeSite> sites;
  for (const cv::Rect& tile : tiles_to_test(factory.survey, grid))
    sites.push_back({tile, factory.aberration(tile, field)});
  Probes probes(factory, sites, field, solvers,
                [&](TileProblem& problem, int i) { hold_out_frames(problem, grid.size, i); });
  return unpredicted_share(probes, probes.solve(test_plan(factory, kPredictionPasses)));
}

double half_set_resolution(const TileFactory& factory, const ProbeSite& site, const Field& field,
                           Solvers& solvers) {
  Probes halves(factory, {site, site}, field, solvers, keep_half_of_the_frames);
  halves.solve(test_plan(factory, kHalfSetPasses));
  const std::vector<ComplexImage> images = halves.images();
  const double bandwidth = common_bandwidth(images[0], images[1], halves.shape().size.pupil_radius);
  return 1e-3 * factory.light.microscope().wavelength_mm /
         std::min(bandwidth / halves.pixels_per_na(), factory.light.synthetic_na());
}

}  // namespace arcfpm
