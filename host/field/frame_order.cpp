#include "field/frame_order.hpp"

#include <fmt/format.h>

#include <utility>

#include "frames/arcs.hpp"
#include "frames/slips.hpp"
#include "model/thresholds.hpp"
#include "refine/learn.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// More are no mistakes in single frames.
constexpr int kMostMends = 6;
constexpr int kFewMends = 2;
/// A pose that misses the lighting by this mean square may be the wrong frames' doing.
constexpr double kMisledLighting = 0.1;
/// Of the frames that could be a swapped one's partner.
constexpr int kMostPartners = 4;
/// In the score's logarithm: what another order must gain, so that chance is ruled out.
constexpr double kLeastOrderGain = 0.1;
/// A frame is back in its place if it is this much less odd than any that is left out.
constexpr double kFittingShare = 0.7;

/// An order, and how the frames fit in it.
struct Attempt {
  MendedOrder mended;
  Instrument instrument;
  Trial trial;
  double lighting = 0;

  /// The oddest first.
  [[nodiscard]] std::vector<int> odd_leds() const {
    std::vector<int> leds =
        sorted_indices(length(trial.oddness), [&](int led) { return -trial.oddness[led]; });
    std::erase_if(leds, [&](int led) { return !(trial.oddness[led] > kOddFrame); });
    return leds;
  }

  [[nodiscard]] bool fits(double most_error) const {
    return odd_leds().empty() && trial.quality.prediction_error.value_or(0) <= most_error;
  }

  [[nodiscard]] double gain_over(const Attempt& other) const {
    const std::vector<double> scores = probe_scores({other.trial, trial});
    return scores[0] - scores[1] + std::log((other.lighting + kLightingFloor) / (lighting + kLightingFloor));
  }
};

double lighting_misfit_of(const Scene& scene, const Illumination& light) {
  return Arcs(scene.survey, light.microscope()).lighting_misfit(light.pose());
}

/// A drift spoils the prediction too. It is followed first if each other order would need its own
/// calibration.
bool is_predicted(FieldTrial& tried, bool orders_are_costly) {
  const auto is_sound = [](const Trial& own) {
    return own.quality.prediction_error.value_or(0) <= kSoundPrediction;
  };
  return is_sound(tried.trial) ||
         (tried.trial.drifts && orders_are_costly && is_sound(tried.followed().trial));
}

class OrderSearch {
 public:
  OrderSearch(const Scene& scene, const Instrument& instrument, const Trial& trial,
              std::optional<CalibrationOptions> learned_here)
      : best{MendedOrder{FrameOrder(instrument.light.led_count())}, instrument, trial,
             lighting_misfit_of(scene, instrument.light)},
        scene_(scene),
        learned_here_(std::move(learned_here)) {
    std::iota(best.mended.order.begin(), best.mended.order.end(), 0);
  }

  /// Returns whether one makes the frames fit better.
  bool try_slips() {
    for (const Slip& slip : likely_slips(scene_.survey, scene_.stated)) {
      Attempt tried = attempt({slip.order, {Finding(slip.text, Grade::good)}}, best.instrument, true);
      // A slip among the darkfield frames hardly moves the scores.
      const bool predicts_better = 2 * tried.trial.quality.prediction_error.value_or(1) <
                                   best.trial.quality.prediction_error.value_or(0);
      if (!(tried.gain_over(best) > (predicts_better ? 0 : kLeastOrderGain)) ||
          length(tried.odd_leds()) > kMostMends)
        continue;
      best = std::move(tried);
      if (best.odd_leds().empty()) continue;
      for (const Slip& near : slip.nearby) {
        Attempt moved = attempt({near.order, {Finding(near.text, Grade::good)}}, best.instrument, false);
        if (moved.odd_leds().size() < best.odd_leds().size()) best = std::move(moved);
      }
    }
    return !best.mended.findings.empty();
  }

  /// None, if that would take too many.
  void mend_single_frames(int most, bool may_learn) {
    const Attempt before = best;
    std::vector<int> left_out;
    for (int mends = 0; !best.odd_leds().empty(); ++mends) {
      if (mends == most || length(best.odd_leds()) > 2 * most) {
        best = before;
        return;
      }
      const int led = best.odd_leds()[0];
      const bool learns = may_learn && best.lighting > kMisledLighting;
      if (swap_back(led, learns)) continue;
      MendedOrder without = best.mended;
      left_out.push_back(std::exchange(without.order[led], std::nullopt).value_or(led));
      best = attempt(without, best.instrument, learns);
    }
    if (best.mended.findings.size() > before.mended.findings.size() + 1)
      best.mended.findings.emplace_back(
          "several frames had changed places, so others may have too; check the LEDs' order");
    if (left_out.empty()) return;
    std::ranges::sort(left_out);
    best.mended.findings.emplace_back(
        fmt::format("frame {} (counted from 0) does not show what the others predict for its LED, and is "
                    "left out; look for a doubled frame, a jolt or an LED that is out of place",
                    short_list(left_out)),
        length(left_out) > kFewMends ? Grade::doubtful : Grade::good);
  }

  Attempt best;

 private:
  [[nodiscard]] Attempt attempt(MendedOrder mended, Instrument instrument, bool may_learn) const {
    Stack stack = scene_.stack;
    Survey survey = scene_.survey;
    mended.apply(scene_.stated, stack, survey);
    const Scene scene = scene_.with_frames(stack, survey);
    if (may_learn && learned_here_) {
      try {
        instrument = instrument_of(learn_instrument(scene.for_learning(), *learned_here_), scene.stated);
      } catch (const CalibrationError&) {
        instrument = {illumination_of(scene.stated, {.pose = {.height_mm = scene.stated.height_mm}})};
      }
    }
    return {std::move(mended), instrument, Trial(scene, instrument, best.trial.field.drift),
            lighting_misfit_of(scene, instrument.light)};
  }

  [[nodiscard]] std::vector<int> partners_of(int led) const {
    std::vector<int> partners = best.odd_leds();
    for (int other = 0; other < length(best.mended.order); ++other) {
      if (scene_.survey.frames[other].dead) partners.push_back(other);
    }
    partners.resize(std::min<std::size_t>(partners.size(), kMostPartners - 1));
    for (const int next : {led - 1, led + 1}) {
      if (next >= 0 && next < length(best.mended.order) && std::ranges::count(partners, next) == 0)
        partners.push_back(next);
    }
    std::erase_if(partners, [&](int other) { return other == led || !best.mended.order[other]; });
    return partners;
  }

  bool swap_back(int led, bool learns) {
    std::optional<Attempt> fitting;
    for (const int other : partners_of(led)) {
      MendedOrder swapped = best.mended;
      std::swap(swapped.order[led], swapped.order[other]);
      const auto [first, second] =
          std::minmax({swapped.order[led].value_or(led), swapped.order[other].value_or(other)});
      swapped.findings.emplace_back(fmt::format("frames {} and {} (counted from 0) had changed places, and "
                                                "are put back; check the order of the files",
                                                first, second),
                                    Grade::good);
      Instrument instrument = best.instrument;
      if (learned_here_)
        instrument.brightness[led] = instrument.brightness[other] = median(instrument.brightness);
      Attempt tried = attempt(swapped, instrument, learns);
      const std::vector<double>& oddness = tried.trial.oddness;
      if (std::max(oddness[led], oddness[other]) < kFittingShare * kOddFrame &&
          tried.gain_over(fitting.value_or(best)) > 0)
        fitting = std::move(tried);
    }
    if (fitting) best = std::move(*fitting);
    return fitting.has_value();
  }

  const Scene& scene_;
  std::optional<CalibrationOptions> learned_here_;
};

}  // namespace

void MendedOrder::apply(const Microscope& microscope, Stack& stack, Survey& survey) const {
  reorder_frames(order, microscope, stack, survey);
  survey.findings.insert(survey.findings.end(), findings.begin(), findings.end());
}

std::optional<MendedOrder> mend_frame_order(const Scene& scene, FieldTrial& field_trial,
                                            const std::optional<CalibrationOptions>& learned_here) {
  const Instrument& instrument = field_trial.instrument;
  const Trial& trial = field_trial.trial;
  if (instrument.light.is_multiplexed() || !scene.recipe.frame_order) return std::nullopt;
  if (!(std::ranges::max(trial.oddness) > kOddFrame) && is_predicted(field_trial, learned_here.has_value()))
    return std::nullopt;
  const OrderSearch as_taken(scene, instrument, trial, learned_here);
  const auto mended = [](OrderSearch search, int most, bool may_learn) {
    search.mend_single_frames(most, may_learn);
    return search.best;
  };
  // A slip can make up for a swap by chance, so it is tried only if one finding about single frames does not
  // explain all.
  Attempt best = mended(as_taken, kFewMends, true);
  if (OrderSearch slipped = as_taken;
      (!best.fits(kSoundPrediction) || best.mended.findings.size() > 1) && slipped.try_slips()) {
    // The scores hang on the bright frames, and so on the luck of each attempt's pose.
    const double most_error =
        std::clamp(trial.quality.prediction_error.value_or(1), kSoundPrediction, good_prediction(false));
    if (Attempt tried = mended(slipped, kFewMends, false); tried.fits(most_error)) best = std::move(tried);
  }
  if (!best.odd_leds().empty()) best = mended(as_taken, kMostMends, false);
  scene.run.stage("check");
  if (best.mended.findings.empty()) return std::nullopt;
  return best.mended;
}

}  // namespace arcfpm
