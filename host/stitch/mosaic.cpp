#include "stitch/mosaic.hpp"

#include <fmt/ranges.h>

#include <atomic>
#include <opencv2/core.hpp>

#include "stitch/brightness.hpp"
#include "stitch/placement.hpp"
#include "stitch/registration.hpp"
#include "stitch/resample.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// How far a field may lie from the stage's reading, and channels from each other.
constexpr double kStageReachM = 120e-6;
constexpr double kChannelReachM = 20e-6;
/// By how much a lens's magnification may differ between colours, and what would not show in a field's
/// corners.
constexpr double kMostExcessScale = 0.01;
constexpr double kHarmlessMisfitPx = 0.4;
/// The logarithm of a change of light that the user should hear of.
constexpr double kNotableLight = 0.1;

std::string pair_list(const std::vector<std::pair<int, int>>& pairs) {
  constexpr int kShown = 6;
  std::vector<std::string> shown(std::min(kShown, length(pairs)));
  for (int i = 0; i < length(shown); ++i)
    shown[i] = fmt::format("{} and {}", pairs[i].first, pairs[i].second);
  return fmt::format("{}{}", fmt::join(shown, ", "), length(pairs) > kShown ? ", ..." : "");
}

}  // namespace

Mosaic::Mosaic(const TileStore& store, const Layout& layout, Run& run) : layout_(&layout) {
  run.stage("stitch", layout.tile_count());
  std::vector<std::optional<FieldImage>> fields(volume(layout.positions(), layout.channels()));
  parallel_for(length(fields), [&](int i) {
    fields[i].emplace(store, layout, i / layout.channels(), i % layout.channels(), run);
  });
  for (auto& field : fields) fields_.push_back(std::move(*field));
  phases_.resize(fields_.size());
  scale_by_glass();
  place(run);
  scales_.assign(layout.channels(), 1);
  for (int channel = 1; channel < layout.channels(); ++channel) {
    find_scale(channel, run);
    align(channel, run);
  }
  for (int channel = 0; channel < layout.channels(); ++channel) {
    scale_by_overlaps(channel, run);
    find_shading(channel, run);
  }
  for (int channel = 0; channel < layout.channels() && !neighbours_.empty(); ++channel)
    join_phases(channel, run);
}

Vec2 Mosaic::field_centre() const {
  return Vec2(layout_->field_size().width, layout_->field_size().height) / 2;
}

cv::Rect Mosaic::footprint(int position) const {
  return {rounded(origins_[index(position, 0)]), layout_->field_size()};
}

void Mosaic::scale_by_glass() {
  // Each field took its brightest parts for clear glass. The brightest field is nearest to that.
  std::vector<double> whites(layout_->channels(), 0);
  for (int i = 0; i < length(fields_); ++i)
    whites[i % whites.size()] = std::max(whites[i % whites.size()], fields_[i].white());
  for (int i = 0; i < length(fields_); ++i) {
    const double white = whites[i % whites.size()];
    gains_.push_back(white > 0 ? std::sqrt(fields_[i].white() / white) : 1);
  }
}

SharedView Mosaic::shared_view(int overlap, int channel) const {
  const int a = index(neighbours_[overlap].first, channel);
  const int b = index(neighbours_[overlap].second, channel);
  const auto power = [&](int i) { return cv::Mat1f(fields_[i].coarse_power() * square(gains_[i])); };
  return {power(a), power(b), (origins_[b] - origins_[a]).cwiseQuotient(2 * field_centre())};
}

void Mosaic::scale_by_overlaps(int channel, Run& run) {
  std::vector<BrightnessStep> steps;
  for (int i = 0; i < length(neighbours_); ++i) {
    const SharedView view = shared_view(i, channel);
    std::vector<double> ratios;
    view.for_each_ratio(
        [&](const Vec2& /*here*/, const Vec2& /*there*/, double ratio) { ratios.push_back(ratio); });
    if (!ratios.empty())
      steps.push_back({neighbours_[i].first, neighbours_[i].second, view.offset, median(ratios)});
  }
  const std::vector<double> light = log_light_of(layout_->positions(), steps);
  std::vector<int> odd;
  double brightest = 0;
  for (int position = 0; position < length(light); ++position) {
    brightest = std::max(brightest, gains_[index(position, channel)] *= std::exp(-light[position] / 2));
    if (std::abs(light[position] - median(light)) > kNotableLight) odd.push_back(position);
  }
  // Only the brightest field is sure to have glass, so the others keep their darkness.
  for (int position = 0; position < length(light) && brightest > 0; ++position)
    gains_[index(position, channel)] /= brightest;
  if (!odd.empty())
    run.info(
        fmt::format("the overlaps show that field {} got more or less light in channel {}; it is evened out",
                    short_list(odd), channel));
}

void Mosaic::place(Run& run) {
  const int count = layout_->positions();
  const cv::Size field = layout_->field_size();
  std::vector<FieldView> views(count, {field, nullptr, 0});
  std::vector<Vec2> readings(count);
  for (int i = 0; i < count; ++i) {
    if (gains_[index(i, 0)] > 0) views[i] = fields_[index(i, 0)].view();
    readings[i] = Vec2(layout_->info.stage_positions_m[i].data()) / layout_->pixel_size_m();
  }
  // Two neighbours may be off in opposite directions.
  const Placement placed = place_fields(
      views, readings, ceil_to_int(2 * kStageReachM / layout_->pixel_size_m()), layout_->upsampling, run);
  Vec2 farthest = Vec2::Zero();
  for (const Vec2& origin : placed.origins) {
    origins_.insert(origins_.end(), layout_->channels(), origin);
    farthest = farthest.cwiseMax(origin);
  }
  size_ = field + cv::Size(rounded(farthest));
  neighbours_ = placed.neighbours;
  neighbours_.insert(neighbours_.end(), placed.mismatched.begin(), placed.mismatched.end());
  std::vector<int> overlaps;
  for (const auto& [a, b] : neighbours_) {
    const cv::Rect shared = footprint(a) & footprint(b);
    overlaps.push_back(std::min(shared.width, shared.height));
  }
  fade_ = round_to_int(0.8 * median(overlaps));
  neighbours_.resize(placed.neighbours.size());

  if (!placed.axes.empty())
    run.warn(fmt::format("the overlaps show that {}; the fields are placed so", placed.axes));
  if (!placed.mismatched.empty()) {
    doubts_.push_back(
        fmt::format("{} of {} overlaps show different things in their two fields ({}); check those stage "
                    "positions and their unit, "
                    "and whether the specimen moved",
                    placed.mismatched.size(), overlaps.size(), pair_list(placed.mismatched)));
  }
  if (!placed.uncertain.empty()) {
    doubts_.push_back(
        fmt::format("the overlaps are too bare or too regular to register field {} with the others, so that "
                    "place rests on the stage "
                    "and may be off; scan with more overlap",
                    short_list(placed.uncertain)));
  }
}

void Mosaic::find_scale(int channel, Run& run) {
  constexpr int kEnoughFields = 5;
  const int radius =
      ceil_to_int(kChannelReachM / layout_->pixel_size_m() + kMostExcessScale * field_centre().norm());
  std::vector<double> found;
  for (int position = 0; position < layout_->positions() && length(found) < kEnoughFields; ++position) {
    const FieldView first = fields_[index(position, 0)].view();
    if (first.covered == 0) continue;
    if (const auto excess = excess_scale(first, fields_[index(position, channel)].view(), radius))
      found.push_back(*excess);
    run.checkpoint();
  }
  const double excess = median(found);
  if (std::abs(excess) * field_centre().norm() < kHarmlessMisfitPx) return;
  scales_[channel] = 1 + excess;
  run.info(fmt::format("channel {} is scaled by {:.5f} to match the magnification of channel 0", channel,
                       1 + excess));
}

void Mosaic::find_shading(int channel, Run& run) {
  shadings_.emplace_back(
      length(neighbours_), [&](int i) { return shared_view(i, channel); }, layout_->field_size());
  if (const double depth = shadings_.back().depth(); depth > 0) {
    run.info(fmt::format(
        "the overlaps show that the light of channel {} falls off by {:.0f}% across a field; it is "
        "evened out, though dust needs a flat frame",
        channel, 100 * depth));
  }
}

void Mosaic::align(int channel, Run& run) {
  const int reach = ceil_to_int(kChannelReachM / layout_->pixel_size_m());
  std::vector<std::optional<Vec2>> shifts(layout_->positions());
  std::atomic<bool> has_specimen = false;
  parallel_for(
      length(shifts),
      [&](int position) {
        const FieldView first = fields_[index(position, 0)].view();
        if (first.covered == 0) return;
        has_specimen = true;
        if (const auto match = match_channels(first, fields_[index(position, channel)].view(), reach))
          shifts[position] = match->offset - (scales_[channel] - 1) * (match->place - field_centre());
        run.checkpoint();
      },
      run.at_once(matching_bytes(reach)));
  // A field with nothing to register on takes the shift that the optics give the others.
  std::array<std::vector<double>, 2> found;
  for (const std::optional<Vec2>& shift : shifts) {
    for (int axis = 0; axis < 2 && shift; ++axis) found.at(axis).push_back((*shift)[axis]);
  }
  const Vec2 usual(median(found[0]), median(found[1]));
  for (int position = 0; position < length(shifts); ++position)
    origins_[index(position, channel)] += shifts[position].value_or(usual);
  if (has_specimen && found[0].empty())
    run.warn(
        fmt::format("channel {} shows nothing in common with channel 0, and is left unregistered", channel));
}

ComplexImage Mosaic::moved(int position, int channel, const cv::Rect& area, std::optional<int> plane) const {
  const FieldImage& field = fields_[index(position, channel)];
  const double step = 1 / scales_[channel];
  const Vec2 unscaled = Vec2(area.x, area.y) - origins_[index(position, channel)];
  const Vec2 start = unscaled + (step - 1) * (unscaled - field_centre());
  const cv::Rect nearest(rounded(start), rounded(start) + rounded(step * Vec2(area.width, area.height)));
  if (step == 1 && start == Vec2(nearest.x, nearest.y) && (nearest & field.area()) == nearest)
    return field.render(nearest, plane);
  constexpr int kReach = kResamplingReach + 1;
  const cv::Rect whole = field.area();
  const cv::Rect source(cv::Point(std::clamp(nearest.x - kReach, 0, whole.width - 1),
                                  std::clamp(nearest.y - kReach, 0, whole.height - 1)),
                        cv::Point(std::clamp(nearest.br().x + kReach, 1, whole.width),
                                  std::clamp(nearest.br().y + kReach, 1, whole.height)));
  return resampled(field.render(source, plane), start - Vec2(source.x, source.y), step, area.size());
}

void Mosaic::join_phases(int channel, Run& run) {
  constexpr int kWidest = 256;
  const cv::Size field = layout_->field_size();
  std::vector<std::vector<PhaseLink>> by_overlap(neighbours_.size());
  parallel_for(
      length(neighbours_),
      [&](int i) {
        const auto [a, b] = neighbours_[i];
        const cv::Rect shared = footprint(a) & footprint(b);
        const int thickness = std::min(shared.width, shared.height);
        const int trim = std::max(thickness / 4, (thickness - kWidest) / 2);
        const cv::Rect middle(shared.x + trim, shared.y + trim, shared.width - 2 * trim,
                              shared.height - 2 * trim);
        if (!middle.empty())
          by_overlap[i] =
              link_overlap(a, b, moved(a, channel, middle), moved(b, channel, middle), middle.tl());
        run.checkpoint();
      },
      run.at_once(64.0 * kWidest * std::max(field.width, field.height)));
  std::vector<PhaseLink> links;
  for (const std::vector<PhaseLink>& own : by_overlap) links.insert(links.end(), own.begin(), own.end());
  std::vector<Vec2> centres(layout_->positions());
  for (int i = 0; i < length(centres); ++i) centres[i] = origins_[index(i, 0)] + field_centre();
  const auto planes = solve_phases(centres, std::max(field.width, field.height), links, layout_->phase_ramps);
  // Each field came with its glass at zero, if it has any.
  std::complex<double> glass = 0;
  for (int i = 0; i < length(planes); ++i)
    glass += std::polar(fields_[index(i, channel)].glass_share() + 1e-9, planes[i].offset);
  for (int i = 0; i < length(planes); ++i) {
    phases_[index(i, channel)] = planes[i];
    phases_[index(i, channel)].offset -= std::arg(glass);
  }
}

ComplexImage Mosaic::render(int channel, const cv::Rect& area, std::optional<int> plane) const {
  if (layout_->positions() == 1) return moved(0, channel, area, plane);
  const std::vector<float> across = feather(layout_->field_size().width, fade_, fade_);
  const std::vector<float> down = feather(layout_->field_size().height, fade_, fade_);
  Blend blend(area);
  for (int position = 0; position < layout_->positions(); ++position) {
    const cv::Rect own = footprint(position);
    const cv::Rect wanted = own & area;
    if (wanted.empty() || gains_[index(position, channel)] == 0) continue;
    ComplexImage part(moved(position, channel, wanted, plane) * gains_[index(position, channel)]);
    shadings_[channel].remove(part, wanted.tl() - own.tl());
    phases_[index(position, channel)].apply(part, wanted.tl());
    blend.add(part, wanted.tl(), &across[wanted.x - own.x], &down[wanted.y - own.y]);
  }
  return blend.finish();
}

}  // namespace arcfpm
