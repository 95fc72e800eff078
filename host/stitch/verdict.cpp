#include "stitch/verdict.hpp"

#include <fmt/format.h>

#include "io/datasets/dataset_contents.hpp"
#include "model/thresholds.hpp"
#include "stitch/stack_verdict.hpp"
#include "stitch/verdict_maps.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// More reasons than these would not be read.
constexpr int kMostReasons = 12;

Quality preview_quality(const Layout& layout) {
  Quality quality{.verdict = Grade::doubtful,
                  .reasons = {"this is a preview from a few brightfield frames: it has only the objective's "
                              "resolution, its phase is rough, and nothing is tested"},
                  .amplitude_verdict = Grade::doubtful,
                  .phase_verdict = Grade::doubtful};
  if (layout.pose.method == "nominal" && !layout.pose.instrument)
    quality.reasons.emplace_back(
        "its phase and focus take the LED board to be as stated; give --pose if it is not");
  return quality;
}

/// Areas by their grade.
class Tally {
 public:
  void add(Grade grade, double area) { areas_.at(static_cast<int>(grade)) += area; }

  [[nodiscard]] double share_up_to(Grade grade) const {
    return std::accumulate(areas_.begin(), areas_.begin() + static_cast<int>(grade) + 1, 0.0) /
           std::accumulate(areas_.begin(), areas_.end(), 1e-30);
  }

  [[nodiscard]] Grade verdict() const {
    return share_up_to(Grade::poor) > kDoubtfulShare   ? Grade::poor
           : share_up_to(Grade::doubtful) > kGoodShare ? Grade::doubtful
                                                       : Grade::good;
  }

 private:
  std::array<double, 4> areas_{};
};

class Judge {
 public:
  explicit Judge(const Layout& layout) : layout_(layout) {}

  void add(int position, int channel, const StackVerdict& stack) {
    judged_ = true;
    tested_ = tested_ || stack.is_tested;
    quality_.prediction_error =
        std::max(quality_.prediction_error, stack.quality.prediction_error.value_or(0));
    if (stack.is_tested && stack.quality.resolution_m > 0) resolutions_.push_back(stack.quality.resolution_m);
    const bool is_bare = std::ranges::none_of(stack.places, &JudgedPlace::shows_specimen);
    for (const JudgedPlace& place : stack.places) {
      dark_ = dark_ || (place.is_dark && !is_bare);
      if (!place.shows_specimen) continue;
      amplitude_.add(place.amplitude, place.area.area());
      phase_.add(place.phase, place.area.area());
    }
    for (Finding finding : stack.findings) {
      finding.text = about(layout_.name_of(channel, position), finding.text);
      // Nobody knows how much specimen a black field has.
      const bool is_black = std::ranges::all_of(stack.places, &JudgedPlace::is_dark);
      (is_bare && (is_black || layout_.positions() == 1) ? of_all_ : of_parts_).push_back(std::move(finding));
    }
  }

  /// What concerns the whole slide.
  void doubt(const std::string& text) { of_all_.emplace_back(text); }

  /// Bare glass has nothing to test.
  Quality finish(bool needs_test) {
    if (!judged_) return {};
    if (!tested_ && needs_test)
      doubt(
          "the frames show too little above their noise for the image to be tested; expose the darkfield "
          "frames longer, or choose a field with more detail");
    quality_.amplitude_verdict = amplitude_.verdict();
    quality_.phase_verdict = phase_.verdict();
    for (const Finding& finding : of_all_) {
      quality_.amplitude_verdict = std::min(quality_.amplitude_verdict, finding.amplitude);
      quality_.phase_verdict = std::min(quality_.phase_verdict, finding.phase);
    }
    quality_.verdict = std::min(quality_.amplitude_verdict, quality_.phase_verdict);
    quality_.resolution_m = median(resolutions_);
    list_reasons();
    return quality_;
  }

 private:
  void list_reasons() {
    std::vector<Finding> all = of_all_;
    all.insert(all.end(), of_parts_.begin(), of_parts_.end());
    if (dark_)
      all.emplace_back("where the specimen is opaque its phase has no light behind it, and is marked",
                       Grade::good);
    std::ranges::stable_sort(all, {}, [&](const Finding& finding) {
      return std::max(quality_.verdict, std::min(finding.amplitude, finding.phase));
    });
    for (const Finding& finding : all) quality_.reasons.push_back(finding.text);
    if (const int more = length(quality_.reasons) - kMostReasons; more > 0) {
      quality_.reasons.resize(kMostReasons);
      quality_.reasons.push_back(fmt::format("and {} more", more));
    }
  }

  const Layout& layout_;
  Quality quality_;
  Tally amplitude_, phase_;
  /// Those that lower the verdict whatever the shares are, and those that count by their places.
  std::vector<Finding> of_all_, of_parts_;
  bool judged_ = false;
  bool tested_ = false;
  bool dark_ = false;
  std::vector<double> resolutions_;
};

}  // namespace

Quality judge_result(const TileStore& store, const Layout& layout, const Mosaic& mosaic,
                     const h5::Node& file) {
  Judge judge(layout);
  for (const std::string& doubt : mosaic.doubts()) judge.doubt(doubt);
  if (layout.is_preview()) {
    Quality quality = preview_quality(layout);
    quality.reasons.insert(quality.reasons.end(), mosaic.doubts().begin(), mosaic.doubts().end());
    return quality;
  }
  if (const std::string doubt = doubt_about_stage(layout.info); !doubt.empty()) judge.doubt(doubt);
  VerdictMaps maps(layout, mosaic);
  for (int position = 0; position < layout.positions(); ++position) {
    for (int channel = 0; channel < layout.channels(); ++channel) {
      const std::optional<StackVerdict> stack = judge_stack(store, layout, position, channel);
      if (!stack) continue;
      judge.add(position, channel, *stack);
      maps.mark(position, channel, stack->places);
    }
  }
  Quality quality = judge.finish(true);
  if (quality.verdict != Grade::unknown) maps.write(file);
  return quality;
}

FieldReport judge_field(const TileStore& store, const Layout& layout, int position) {
  Judge judge(layout);
  std::vector<double> foci_m;
  bool is_bare = true;
  for (int channel = 0; channel < layout.channels(); ++channel) {
    if (const auto stack = judge_stack(store, layout, position, channel))
      judge.add(position, channel, *stack);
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
          .focus_m = foci_m.empty() ? std::nullopt : std::optional(median(foci_m)),
          .amplitude_verdict = quality.amplitude_verdict,
          .phase_verdict = quality.phase_verdict};
}

}  // namespace arcfpm
