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

class Judge {
 public:
  Judge(const TileStore& store, const Layout& layout) : store_(store), layout_(layout) {}

  void judge_stack(int position, int channel) {
    const int first = layout_.first_key(position, channel);
    const std::optional<StackQuality> stack = read_tile(store_, first, false).quality;
    if (!stack) return;
    judged_ = true;
    place_ = layout_.name_of(channel, position);
    if (stack->prediction_error) judge_prediction(*stack->prediction_error);
    // Patterns without darkfield have no frame to spare, and say so.
    tested_ = tested_ || stack->prediction_error ||
              (stack->resolution_m > 0 && !layout_.info.patterns.empty() && !stack->doubts.empty());
    if (stack->resolution_m > 0) resolutions_.push_back(stack->resolution_m);
    for (const std::string& doubt : stack->doubts) object(Grade::doubtful, doubt);
    judge_tiles(first);
  }

  Quality finish() {
    if (!judged_) return {};
    place_.clear();
    if (const std::string doubt = doubt_about_stage(layout_.info); !doubt.empty())
      object(Grade::doubtful, doubt);
    if (!tested_) {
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

  void judge_tiles(int first) {
    int unsound = 0;
    cv::Rect around;
    for (int tile = 0; tile < layout_.grid.count(); ++tile) {
      if (!is_unsound(read_tile(store_, first + tile, false))) continue;
      ++unsound;
      around |= layout_.grid.tile(tile) & layout_.grid.area;
    }
    const double share = static_cast<double>(unsound) / layout_.grid.count();
    if (unsound == 0) return;
    object(share > kPoorUnsound   ? Grade::poor
           : share > kGoodUnsound ? Grade::doubtful
                                  : Grade::good,
           fmt::format(
               "{} of {} tiles do not fit their frames, within columns {} to {} and rows {} to {} of the "
               "camera; look there for folds, bubbles, dirt or glare",
               unsound, layout_.grid.count(), around.x, around.br().x, around.y, around.br().y));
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
  Judge judge(store, layout);
  for (int position = 0; position < layout.positions(); ++position) {
    for (int channel = 0; channel < layout.channels(); ++channel) judge.judge_stack(position, channel);
  }
  return judge.finish();
}

void add_doubts(const std::vector<std::string>& doubts, Quality& quality) {
  if (doubts.empty() || quality.verdict == Grade::unknown) return;
  quality.reasons.insert(
      quality.verdict == Grade::poor ? quality.reasons.begin() + 1 : quality.reasons.begin(), doubts.begin(),
      doubts.end());
  quality.verdict = std::min(quality.verdict, Grade::doubtful);
}

}  // namespace arcfpm
