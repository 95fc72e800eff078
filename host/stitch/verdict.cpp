#include "stitch/verdict.hpp"

#include <fmt/format.h>

#include "io/datasets/dataset_contents.hpp"
#include "model/thresholds.hpp"
#include "store/tile_record.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// A tile is unsound if its misfit is this many times the probes', and this share of its frames' power.
constexpr double kUnsoundFactor = 5;
constexpr double kUnsoundMisfit = 0.01;
/// Shares of a stack's tiles.
constexpr double kGoodUnsound = 0.02;
constexpr double kPoorUnsound = 0.25;
/// More reasons than these would not be read.
constexpr int kMostReasons = 12;

bool is_unsound(const TileRecord& tile) {
  if (tile.status == TileStatus::failed || tile.status == TileStatus::retried) return true;
  const double usual = tile.quality ? tile.quality->probe_misfit : 0;
  return usual > 0 && !tile.history.empty() &&
         tile.history.back() > std::max(kUnsoundFactor * usual, kUnsoundMisfit);
}

Quality preview_quality(const Layout& layout) {
  Quality quality{.verdict = Grade::doubtful,
                  .reasons = {"this is a preview from a few brightfield frames: it has only the objective's "
                              "resolution, its phase is rough, and nothing is tested"},
                  .resolution_m = layout.info.channels[0].wavelength_m / layout.info.objective_na};
  if (layout.pose.method == "nominal" && !layout.pose.instrument)
    quality.reasons.emplace_back(
        "its phase and focus take the LED board to be as stated; give --pose if it is not");
  return quality;
}

class Judge {
 public:
  Judge(const TileStore& store, const Layout& layout) : store_(store), layout_(layout) {}

  void judge_stack(int position, int channel) {
    const int first = layout_.first_key(position, channel);
    const std::vector<int> tiles = layout_.own_tiles(position, channel);
    if (tiles.empty()) return;
    const std::optional<StackQuality> stack = read_tile(store_, first + tiles[0], false).quality;
    if (!stack) return;
    judged_ = true;
    place_ = layout_.name_of(channel, position);
    if (stack->prediction_error) judge_prediction(*stack->prediction_error);
    // Patterns without darkfield have no frame to spare, and say so.
    tested_ = tested_ || stack->prediction_error ||
              (stack->resolution_m > 0 && !layout_.info.patterns.empty() && !stack->doubts.empty());
    if (stack->resolution_m > 0) resolutions_.push_back(stack->resolution_m);
    for (const std::string& doubt : stack->doubts) object(Grade::doubtful, doubt);
    judge_tiles(first, tiles);
  }

  /// Bare glass has nothing to test.
  Quality finish(bool needs_test) {
    if (!judged_) return {};
    place_.clear();
    if (!tested_ && needs_test) {
      object(Grade::doubtful,
             "the frames show too little above their noise for the image to be tested; expose the darkfield "
             "frames "
             "longer, or choose a field with more detail");
    }
    quality_.resolution_m = !tested_ || resolutions_.empty()
                                ? layout_.info.channels[0].wavelength_m / layout_.info.objective_na
                                : median(resolutions_);
    if (const int more = length(quality_.reasons) - kMostReasons; more > 0) {
      quality_.reasons.resize(kMostReasons);
      quality_.reasons.push_back(fmt::format("and {} more", more));
    }
    return quality_;
  }

 private:
  void object(Grade grade, const std::string& reason) {
    quality_.verdict = std::min(quality_.verdict, grade);
    quality_.reasons.insert(grade == Grade::poor ? quality_.reasons.begin() : quality_.reasons.end(),
                            about(place_, reason));
  }

  void judge_prediction(double error) {
    quality_.prediction_error = std::max(quality_.prediction_error, error);
    if (error <= kGoodPrediction) return;
    const bool poor = error > kPoorPrediction;
    object(
        poor ? Grade::poor : Grade::doubtful,
        fmt::format(
            "the image fails to predict {:.0f}% of the contrast in frames that it was not made from, so {}",
            100 * error,
            poor ? "its detail is likely wrong; check the LEDs' order, that no frame is missing, the optics "
                   "and the gamma"
                 : "its finest detail may be false; usual causes are a thick or moving specimen, stray "
                   "light, and a camera without a flat frame"));
  }

  void judge_tiles(int first, const std::vector<int>& tiles) {
    int unsound = 0;
    cv::Rect around;
    for (const int tile : tiles) {
      if (!is_unsound(read_tile(store_, first + tile, false))) continue;
      ++unsound;
      around |= layout_.grid.tile(tile) & layout_.grid.area;
    }
    const double share = static_cast<double>(unsound) / length(tiles);
    if (unsound == 0) return;
    object(share > kPoorUnsound   ? Grade::poor
           : share > kGoodUnsound ? Grade::doubtful
                                  : Grade::good,
           fmt::format(
               "{} of {} tiles do not fit their frames, within columns {} to {} and rows {} to {} of the "
               "camera; look there for folds, bubbles, dirt or glare",
               unsound, tiles.size(), around.x, around.br().x, around.y, around.br().y));
  }

  const TileStore& store_;
  const Layout& layout_;
  Quality quality_ = Quality{.verdict = Grade::good};
  bool judged_ = false;
  bool tested_ = false;
  std::vector<double> resolutions_;
  /// The current stack's name.
  std::string place_;
};

}  // namespace

Quality judge_result(const TileStore& store, const Layout& layout) {
  if (layout.is_preview()) return preview_quality(layout);
  Judge judge(store, layout);
  for (int position = 0; position < layout.positions(); ++position) {
    for (int channel = 0; channel < layout.channels(); ++channel) judge.judge_stack(position, channel);
  }
  Quality quality = judge.finish(true);
  if (const std::string doubt = doubt_about_stage(layout.info); !doubt.empty()) add_doubts({doubt}, quality);
  return quality;
}

FieldReport judge_field(const TileStore& store, const Layout& layout, int position) {
  Judge judge(store, layout);
  std::vector<double> foci_m;
  bool is_bare = true;
  for (int channel = 0; channel < layout.channels(); ++channel) {
    judge.judge_stack(position, channel);
    const Microscope microscope = illumination_of(layout.info, channel, layout.pose).microscope();
    for (const int tile : layout.own_tiles(position, channel)) {
      const TileRecord record = read_tile(store, layout.first_key(position, channel) + tile, false);
      is_bare = is_bare && record.status == TileStatus::empty;
      if (const auto focus_m = focus_of(record, microscope)) foci_m.push_back(*focus_m);
    }
  }
  Quality quality = layout.is_preview() ? preview_quality(layout) : judge.finish(!is_bare);
  return {.position = position,
          .stage_m = layout.info.stage_positions_m.at(position),
          .verdict = quality.verdict,
          .reasons = std::move(quality.reasons),
          .focus_m = foci_m.empty() ? std::nullopt : std::optional(median(foci_m))};
}

void add_doubts(const std::vector<std::string>& doubts, Quality& quality) {
  if (doubts.empty() || quality.verdict == Grade::unknown) return;
  quality.reasons.insert(
      quality.verdict == Grade::poor ? quality.reasons.begin() + 1 : quality.reasons.begin(), doubts.begin(),
      doubts.end());
  quality.verdict = std::min(quality.verdict, Grade::doubtful);
}

}  // namespace arcfpm
