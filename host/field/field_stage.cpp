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
#include "refine/refinement.hpp"
#include "refine/trial.hpp"

namespace arcfpm {
namespace {

class FieldCheck {
 public:
  FieldCheck(const Scene& scene, const PoseEstimate& known, Trial trial)
      : scene_(scene),
        known_(known),
        instrument_(instrument_of(known, scene.stated)),
        trial_(std::move(trial)) {}

  void check_geometry(Geometry geometry, const CalibrationOptions& options) {
    if (geometry == Geometry::learned_here) return;
    if (const auto found = geometry == Geometry::misled ? learned(options, {}) : std::nullopt) {
      announce(*found, scene_.run);
      return adopt(*found);
    }
    const Illumination asked(instrument_.light.microscope(), trial_.pose);
    std::vector<std::string> signs;
    if (trial_.move > kNotableMove) {
      signs = changes_of_light(instrument_.light, asked);
    } else if (Arcs(scene_.survey, asked.microscope())
                   .shapes(instrument_.light.pose(), instrument_.source_blur)
                   .typical_move() > kNotableMove * asked.na()) {
      signs = {"the board has shifted, as its arcs show"};
    } else if (!asked.is_multiplexed() &&
               length(frames_on_wrong_side(scene_.survey, instrument_.light)) >= kTellingWrongFrames) {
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
    if (!trial_.drifts &&
        !(recipe.pupil_zernike && trial_.aberration.cwiseAbs().maxCoeff() > kSuspectAberration))
      return;
    const Refined refined = refine_pupil(scene_, instrument_);
    const Vec2 middle = centre_of(scene_.stated, scene_.area);
    if (geometry == Geometry::learned && recipe.pupil_zernike)
      report(changes_of_pupil(refined.instrument.pupil.at(middle) - instrument_.pupil.at(middle)));
    instrument_ = refined.instrument;
    trial_ = Trial(scene_, instrument_, refined.drift, refined.sites);
  }

  CheckedField finish(const TileGrid& grid) {
    const TileFactory factory = scene_.factory(instrument_);
    CheckedField checked{instrument_, trial_.field, trial_.quality, uneven_tiles(factory, grid), relearned_};
    std::ranges::move(doubts_, std::back_inserter(checked.quality.doubts));
    doubt_a_loose_board(checked.quality);
    scene_.run.stage("test");
    if (factory.patterns && factory.light.lacks_darkfield()) {
      StackQuality linear = check_phase_contrast(factory, scene_.area, trial_.field);
      std::ranges::move(checked.quality.doubts, std::back_inserter(linear.doubts));
      checked.quality = std::move(linear);
      return checked;
    }
    if (!scene_.follows_a_lead)
      checked.quality.resolution_m =
          half_set_resolution(factory, trial_.sites[trial_.typical_site], trial_.field, scene_.solvers);
    // Small probes have more of their light on the pupil's rim, and overstate the error. Tiles have the last
    // word.
    if (checked.quality.prediction_error.value_or(factory.patterns ? 1 : 0) >
        good_prediction(factory.patterns || !factory.layering.is_thin()))
      checked.quality.prediction_error =
          prediction_error(factory, factory.patterns ? plan_probes(factory.light, grid.area) : grid,
                           trial_.field, scene_.solvers);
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
    instrument_ = instrument_of(found, scene_.stated);
    trial_ = Trial(scene_, instrument_);
  }

  /// Returns whether the frames gave a pose.
  bool learn_again(const CalibrationOptions& options) {
    const std::optional<PoseEstimate> found = learned(options, known_);
    if (!found) return false;
    const std::vector<std::string> changes = changes_of(instrument_, instrument_of(*found, scene_.stated));
    report(changes);
    if (!changes.empty()) adopt(*found);
    return true;
  }

  [[nodiscard]] std::vector<cv::Rect> uneven_tiles(const TileFactory& factory, const TileGrid& grid) const {
    // Parts of a tile must lie within the frames, and far out of focus they would be all border.
    if (!factory.recipe.relief || tile_learning(factory.recipe) == PupilLearning::none ||
        trial_.unevenness < kHarmlessRelief || (grid.tile(0) & grid.area) != grid.tile(0) ||
        factory.is_blurred(factory.aberration(grid.area, trial_.field)))
      return {};
    // As many as a small field has tell whether it is uneven, and the first have most detail.
    constexpr int kMostSamples = 9;
    std::vector<cv::Rect> tiles;
    for (const ProbeSite& site :
         std::span(trial_.sites).first(std::min(kMostSamples, length(trial_.sites)))) {
      const cv::Point corner = site.area.tl() - cv::Point(1, 1) * ((grid.size - site.area.width) / 2);
      tiles.emplace_back(std::clamp(corner.x, grid.lefts.front(), grid.lefts.back()),
                         std::clamp(corner.y, grid.tops.front(), grid.tops.back()), grid.size, grid.size);
    }
    return tiles;
  }

  const Scene& scene_;
  const PoseEstimate& known_;
  Instrument instrument_;
  Trial trial_;
  std::optional<PoseEstimate> relearned_;
  std::vector<Finding> doubts_;
};

}  // namespace

CheckedField check_field(const Scene& scene, const PoseEstimate& known, Trial trial, Geometry geometry,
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
