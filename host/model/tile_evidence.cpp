#include "model/tile_evidence.hpp"

#include <opencv2/core.hpp>

#include "io/exports/unwrap.hpp"
#include "solver/formulas.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

using ByCell = Eigen::Array<double, kCells, 1>;

/// In amplitudes of clear glass: a cell whose field varies by less is bare, or opaque.
constexpr double kLeastDetail = 0.04;
/// A darkfield frame's misfit varies by this factor from cell to cell with the specimen.
constexpr double kUsualSpread = 2;

/// What any real microscope leaves unexplained: of a place's own detail in brightfield, and of its darkfield
/// light.
constexpr double kOfDetail = 0.15;
constexpr double kOfLight = 0.1;

/// Of the light that a cell would have shown without its dust. Other frames hold the rest.
constexpr double kLostShare = 0.25;
/// A tile's border fits worse than its image is.
constexpr double kAtTheBorder = 1.5;

/// Returns the variance of each cell's field.
ByCell describe_image(const ComplexImage& image, TileEvidence& evidence) {
  constexpr int kSamplesPerCell = 12;
  constexpr int kSide = kCellsPerSide * kSamplesPerCell;
  Vec2 amplitudes = Vec2::Zero();
  ByCell details;
  for (int cell = 0; cell < kCells; ++cell) {
    Complex mean = 0;
    float power = 0;
    int dark = 0;
    for (int i = 0; i < square(kSamplesPerCell); ++i) {
      const Complex value =
          image((cell / kCellsPerSide * kSamplesPerCell + i / kSamplesPerCell) * image.rows / kSide,
                (cell % kCellsPerSide * kSamplesPerCell + i % kSamplesPerCell) * image.cols / kSide);
      const float intensity = square(value.real()) + square(value.imag());
      mean += value / float{square(kSamplesPerCell)};
      power += intensity / square(kSamplesPerCell);
      dark += intensity < square(kLeastLitAmplitude) ? 1 : 0;
      amplitudes += Vec2(std::sqrt(intensity), intensity) / square(kSide);
    }
    details[cell] = power - std::norm(mean);
    if (details[cell] > square(kLeastDetail)) evidence.specimen |= CellSet{1} << cell;
    if (2 * dark > square(kSamplesPerCell)) evidence.dark |= CellSet{1} << cell;
  }
  evidence.contrast = std::sqrt(std::max(0.0, amplitudes[1] - square(amplitudes[0])));
  return details;
}

ByCell of_frame(const TileOutcome& outcome, int frame, float CellSums::*member, const TileSizes& size) {
  ByCell values;
  for (int cell = 0; cell < kCells; ++cell)
    values[cell] = outcome.cells[volume(frame, kCells) + cell].*member;
  return values * kCells / square(size.grid);
}

double usual(const ByCell& values) { return median(std::vector(values.begin(), values.end())); }

/// The variance of an amplitude in brightfield.
double bright_noise(const Survey& survey, int frame) {
  return (survey.shot_noise + square(survey.noise) / survey.white) /
         (4 * survey.white * survey.frames[frame].exposure);
}

}  // namespace

TileEvidence evidence_of(const TileFactory& factory, const TileOutcome& outcome, const TileSizes& size,
                         int growth, const ComplexImage& image) {
  TileEvidence evidence;
  const ByCell details = describe_image(image, evidence);
  if (outcome.cells.empty()) return evidence;
  // A bright frame shows the image's error as it is. Darkfield ones each show a part, which many of them
  // share.
  ByCell bright = ByCell::Zero();
  ByCell dark = ByCell::Zero();
  ByCell ignored = ByCell::Zero();
  int bright_frames = 0;
  for (int j = 0; j < length(outcome.frames); ++j) {
    const FramePrior& frame = outcome.frames[j];
    // Where the wave vector sweeps far within a tile, the most central frame must do.
    const bool stands_in = j == 0 && frame.anchor > square(size.pupil_radius / 2);
    if (frame.use != FrameUse::solve || !(outcome.sums[j].power > 0) || (frame.is_near_edge && !stands_in))
      continue;
    const ByCell misfits = of_frame(outcome, j, &CellSums::misfit, size);
    if (frame.lighting == Lighting::brightfield || stands_in) {
      // An LED's flicker that the gain has not yet followed leaves the image alone.
      bright +=
          misfits - (outcome.sums[j].misfit - outcome.sums[j].misfit_at_best_gain()) / square(size.grid);
      evidence.noise += bright_noise(factory.survey, frame.number) + 1e-12;
      ++bright_frames;
      continue;
    }
    const ByCell lights = of_frame(outcome, j, &CellSums::light, size).max(0);
    dark += (misfits - kUsualSpread * usual(misfits) - kOfLight * lights).max(0);
    if (frame.ignored == 0) continue;
    const double lost = kLostShare * usual(lights);
    for (int cell = 0; cell < kCells; ++cell) {
      if (!has_cell(frame.ignored, cell)) continue;
      dark[cell] += lost;
      ++ignored[cell];
    }
  }
  bright = (bright - evidence.noise) / std::max(1, bright_frames) -
           square(outcome.spare_defocus * evidence.contrast);
  evidence.noise = std::sqrt(evidence.noise / std::max(1, bright_frames));
  dark /= std::max(1.0, factory.overlap());
  for (int cell = 0; cell < kCells; ++cell) {
    const auto solved = [&](int index) {
      return floor_to_int(kCellsPerSide *
                          (growth + (index + 0.5) / kCellsPerSide * (size.camera - 2 * growth)) /
                          size.camera);
    };
    const int under = solved(cell / kCellsPerSide) * kCellsPerSide + solved(cell % kCellsPerSide);
    evidence.residuals.push_back(static_cast<float>(
        std::sqrt(std::max(0.0, bright[under] - square(kOfDetail) * details[cell]) + dark[under]) /
        (is_border_cell(under) ? kAtTheBorder : 1)));
    if (2 * ignored[under] > factory.overlap()) evidence.dusty |= CellSet{1} << cell;
    if (!is_border_cell(cell)) evidence.bright_residual += bright[cell] / square(kCellsPerSide - 2);
  }
  evidence.bright_residual = std::sqrt(std::max(0.0, evidence.bright_residual));
  return evidence;
}

double arc_residual_of(const TileOutcome& outcome) {
  FrameSums arcs, others;
  for (int j = 0; j < length(outcome.sums); ++j) {
    const Lighting lighting = outcome.frames[j].lighting;
    if (lighting == Lighting::boundary) arcs = arcs + outcome.sums[j];
    // Those nearest to the axis come first.
    if (lighting == Lighting::brightfield || j == 0) others = others + outcome.sums[j];
  }
  return std::sqrt(
      std::max(0.0F, arcs.misfit / (arcs.power + kTiny) - others.misfit / (others.power + kTiny)));
}

}  // namespace arcfpm
