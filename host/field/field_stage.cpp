#include "field/field_stage.hpp"

#include <fmt/ranges.h>

#include <span>

#include "field/changes.hpp"
#include "field/phase_contrast_check.hpp"
#include "frames/arcs.hpp"
#include "frames/checks.hpp"
#include "model/thresholds.hpp"
#include "refine/learn.hpp"
#include "refine/prediction.hpp"

namespace arcfpm {
namespace {

class FieldCheck {
 public:
  FieldCheck(const Scene& scene, const PoseEstimate& known, FieldTrial trial)
      : scene_(scene), known_(known), tried_(std::move(trial)) {}

  void check_geometry(Geometry geometry, const CalibrationOptions& options) {
    if (geometry == Geometry::learned_here) return;
    if (const auto found = geometry == Geometry::misled ? learned(options, {}) : std::nullopt) {
      announce(*found, scene_.run);
      return adopt(*found);
    }
    const Illumination asked(tried_.instrument.light.microscope(), tried_.trial.pose);
    std::vector<std::string> signs;
    if (tried_.trial.move > kNotableMove) {
      signs = changes_of_light(tried_.instrument.light, asked);
    } else if (Arcs(scene_.survey, asked.microscope())
                   .shapes(tried_.instrument.light.pose(), tried_.instrument.source_blur)
                   .typical_move() > kNotableMove * asked.na()) {
      signs = {"the board has shifted, as its arcs show"};
    } else if (!asked.is_multiplexed() &&
               length(frames_on_wrong_side(scene_.survey, tried_.instrument.light)) >= kTellingWrongFrames) {
      signs = {"the board or the objective has changed, as other frames are bright"};
    }
    if (geometry == Geometry::learned && !signs.empty() && learn_again(options)) return;
    if (!signs.empty()) {
      doubts_.emplace_back(fmt::format("the frames do not fit the pose: it seems that {}; calibrate again",
                                       fmt::join(signs, ", and ")));
    }
  }

  void check_pupil_and_drift(Geometry geometry) {
    const Recipe& recipe = scene_.recipe;
    if (!tried_.trial.drifts &&
        !(recipe.pupil_zernike && tried_.trial.aberration.cwiseAbs().maxCoeff() > kSuspectAberration))
      return;
    const TriedInstrument& followed = tried_.followed();
    const Vec2 middle = centre_of(scene_.stated, scene_.area);
    if (geometry == Geometry::learned && recipe.pupil_zernike)
      report(changes_of_pupil(followed.instrument.pupil.at(middle) - tried_.instrument.pupil.at(middle)));
    tried_.instrument = followed.instrument;
    tried_.trial = followed.trial;
  }

  CheckedField finish(const TileGrid& grid) {
    const TileFactory factory = scene_.factory(tried_.instrument);
    CheckedField checked{tried_.instrument, tried_.trial.field, tried_.trial.quality,
                         uneven_tiles(factory, grid), relearned_};
    std::ranges::move(doubts_, std::back_inserter(checked.quality.doubts));
    doubt_a_loose_board(checked.quality);
    scene_.run.stage("test");
    if (factory.patterns && factory.light.lacks_darkfield()) {
      StackQuality linear = check_phase_contrast(factory, scene_.area, tried_.trial.field);
      std::ranges::move(checked.quality.doubts, std::back_inserter(linear.doubts));
      checked.quality = std::move(linear);
      return checked;
    }
    if (!scene_.follows_a_lead)
      checked.quality.resolution_m = half_set_resolution(
          factory, tried_.trial.sites[tried_.trial.typical_site], tried_.trial.field, scene_.solvers);
    // Small probes have more of their light on the pupil's rim, and overstate the error. Tiles have the last
    // word.
    if (checked.quality.prediction_error.value_or(factory.patterns ? 1 : 0) >
        good_prediction(factory.patterns || !factory.layering.is_thin()))
      checked.quality.prediction_error =
          prediction_error(factory, factory.patterns ? plan_probes(factory.light, grid.area) : grid,
                           tried_.trial.field, scene_.solvers);
    return checked;
  }

 private:
  /// Offsets can make up for a wrong board or order well enough to fit and predict the frames.
  void doubt_a_loose_board(StackQuality& quality) const {
    const auto& figures = (relearned_ ? *relearned_ : known_).quality;
    const auto scatter_mm = figures.find(kLedScatterKey);
    if (scatter_mm == figures.end() || scatter_mm->second <= kLooseScatter * scene_.stated.height_mm) return;
    quality.doubts.emplace_back(
        fmt::format("no board fits the LEDs' places to better than {:.1f} mm, so the calibration may have "
                    "failed; check their positions and their order, and calibrate on a stained slide",
                    scatter_mm->second));
  }

  void report(const std::vector<std::string>& changes) {
    if (changes.empty()) return;
    scene_.run.warn(scene_.stack.name, fmt::format("since the instrument was learned, {}; it was learned "
                                                   "again, but calibrate anew to save that time",
                                                   fmt::join(changes, ", and ")));
  }

  /// Nothing if the frames give no pose.
  [[nodiscard]] std::optional<PoseEstimate> learned(const CalibrationOptions& options,
                                                    const std::optional<PoseEstimate>& incumbent) const {
    std::optional<PoseEstimate> found;
    try {
      found = learn_instrument(scene_.for_learning(), options, incumbent);
    } catch (const CalibrationError&) {
      found.reset();
    }
    scene_.run.stage("check");
    return found;
  }

  void adopt(const PoseEstimate& found) {
    relearned_ = found;
    tried_ = {scene_, instrument_of(found, scene_.stated)};
  }

  /// Returns whether the frames gave a pose.
  bool learn_again(const CalibrationOptions& options) {
    const std::optional<PoseEstimate> found = learned(options, known_);
    if (!found) return false;
    const std::vector<std::string> changes =
        changes_of(tried_.instrument, instrument_of(*found, scene_.stated));
    report(changes);
    if (!changes.empty()) adopt(*found);
    return true;
  }

  [[nodiscard]] std::vector<cv::Rect> uneven_tiles(const TileFactory& factory, const TileGrid& grid) const {
    // Parts of a tile must lie within the frames, and far out of focus they would be all border.
    if (!factory.recipe.relief || tile_learning(factory.recipe) == PupilLearning::none ||
        tried_.trial.unevenness < kHarmlessRelief || (grid.tile(0) & grid.area) != grid.tile(0) ||
        factory.is_blurred(factory.aberration(grid.area, tried_.trial.field)))
      return {};
    // As many as a small field has tell whether it is uneven, and the first have most detail.
    constexpr int kMostSamples = 9;
    std::vector<cv::Rect> tiles;
    for (const ProbeSite& site :
         std::span(tried_.trial.sites).first(std::min(kMostSamples, length(tried_.trial.sites)))) {
      const cv::Point corner = site.area.tl() - cv::Point(1, 1) * ((grid.size - site.area.width) / 2);
      tiles.emplace_back(std::clamp(corner.x, grid.lefts.front(), grid.lefts.back()),
                         std::clamp(corner.y, grid.tops.front(), grid.tops.back()), grid.size, grid.size);
    }
    return tiles;
  }

  const Scene& scene_;
  const PoseEstimate& known_;
  FieldTrial tried_;
  std::optional<PoseEstimate> relearned_;
  std::vector<Finding> doubts_;
};

}  // namespace

CheckedField check_field(const Scene& scene, const PoseEstimate& known, FieldTrial trial, Geometry geometry,
                         const TileGrid& grid, const CalibrationOptions& options) {
  FieldCheck check(scene, known, std::move(trial));
  check.check_geometry(geometry, options);
  check.check_pupil_and_drift(geometry);
  CheckedField checked = check.finish(grid);
  checked.confirmed =
      geometry == Geometry::learned && checked.quality.prediction_error.value_or(1) <= kSoundPrediction;
  return checked;
}

}  // namespace arcfpm
