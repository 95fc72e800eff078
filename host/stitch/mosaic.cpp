#include "stitch/mosaic.hpp"

#include <fmt/format.h>

#include <Eigen/SparseCholesky>
#include <opencv2/core.hpp>

#include "stitch/registration.hpp"
#include "stitch/resample.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// How far neighbouring fields may lie from the stage's readings, and channels from each other.
constexpr double kStageReachM = 120e-6;
constexpr double kChannelReachM = 20e-6;
/// By how much a lens's magnification may differ between colours, and what would not show in a field's
/// corners.
constexpr double kMostExcessScale = 0.01;
constexpr double kHarmlessMisfitPx = 0.4;

cv::Point rounded(const Vec2& point) { return {round_to_int(point.x()), round_to_int(point.y())}; }

}  // namespace

Mosaic::Mosaic(const TileStore& store, const Layout& layout, Run& run) : layout_(&layout) {
  run.stage("stitch", layout.tile_count());
  std::vector<std::optional<FieldImage>> fields(volume(layout.positions(), layout.channels()));
  parallel_for(length(fields), [&](int i) {
    fields[i].emplace(store, layout, i / layout.channels(), i % layout.channels(), run);
  });
  for (auto& field : fields) fields_.push_back(std::move(*field));
  planes_.resize(fields_.size());
  match_brightness();
  place_fields(run);
  scales_.assign(layout.channels(), 1);
  for (int channel = 1; channel < layout.channels(); ++channel) find_scale(channel, run);
  align_channels(run);
  for (int channel = 0; channel < layout.channels(); ++channel) find_shading(channel, run);
  for (int channel = 0; channel < layout.channels() && !neighbours_.empty(); ++channel)
    join_phases(channel, run);
}

Vec2 Mosaic::field_centre() const {
  return Vec2(layout_->field_size().width, layout_->field_size().height) / 2;
}

cv::Rect Mosaic::footprint(int position) const {
  return {rounded(origins_[index(position, 0)]), layout_->field_size()};
}

void Mosaic::match_brightness() {
  // Each field took its brightest parts for clear glass. The brightest field is nearest to that.
  std::vector<double> whites(layout_->channels(), 0);
  for (int i = 0; i < length(fields_); ++i)
    whites[i % whites.size()] = std::max(whites[i % whites.size()], fields_[i].white());
  for (int i = 0; i < length(fields_); ++i) {
    const double white = whites[i % whites.size()];
    gains_.push_back(white > 0 ? std::sqrt(fields_[i].white() / white) : 1);
  }
}

void Mosaic::place_fields(Run& run) {
  const int count = layout_->positions();
  const cv::Size field = layout_->field_size();
  Eigen::MatrixX2d placed(count, 2);
  for (int i = 0; i < count; ++i)
    placed.row(i) = Vec2(layout_->info.stage_positions_m[i].data()) / layout_->pixel_size_m();
  std::vector<int> overlaps;
  for (int a = 0; a < count; ++a) {
    for (int b = a + 1; b < count; ++b) {
      const cv::Rect shared =
          cv::Rect({0, 0}, field) & cv::Rect(rounded(placed.row(b) - placed.row(a)), field);
      if (2 * shared.width < field.width && 2 * shared.height < field.height)
        continue;  // apart, or only corners
      if (gains_[index(a, 0)] == 0 || gains_[index(b, 0)] == 0) continue;
      neighbours_.emplace_back(a, b);
      overlaps.push_back(std::min(shared.width, shared.height));
    }
  }
  fade_ = round_to_int(0.8 * median(overlaps));

  const int reach = ceil_to_int(kStageReachM / layout_->pixel_size_m());
  std::vector<std::optional<Match>> matches(neighbours_.size());
  parallel_for(
      length(matches),
      [&](int i) {
        const auto [a, b] = neighbours_[i];
        matches[i] = match_fields(fields_[index(a, 0)], fields_[index(b, 0)],
                                  rounded(placed.row(b) - placed.row(a)), reach);
        run.checkpoint();
      },
      run.at_once(matching_bytes(reach)));
  // The stage's readings only hold fields that no match does.
  constexpr double kStageWeight = 1e-6;
  std::vector<Eigen::Triplet<double>> entries;
  entries.reserve(count);
  Eigen::MatrixX2d right_side = kStageWeight * placed;
  for (int i = 0; i < count; ++i) entries.emplace_back(i, i, kStageWeight);
  int unmatched = 0;
  for (int i = 0; i < length(matches); ++i) {
    const auto [a, b] = neighbours_[i];
    const Match match = matches[i].value_or(Match{Vec2::Zero(), 0});
    const double weight = square(match.score);
    unmatched += weight == 0 ? 1 : 0;
    entries.insert(entries.end(), {{a, a, weight}, {b, b, weight}, {a, b, -weight}, {b, a, -weight}});
    right_side.row(a) -= weight * match.offset;
    right_side.row(b) += weight * match.offset;
  }
  if (unmatched > 0) {
    run.warn(
        fmt::format("{} of {} overlaps between fields show nothing to register on; if they are not empty "
                    "glass, check the stage positions' unit and signs",
                    unmatched, matches.size()));
  }
  Eigen::SparseMatrix<double> normal(count, count);
  normal.setFromTriplets(entries.begin(), entries.end());
  placed = Eigen::SimplicialLDLT<Eigen::SparseMatrix<double>>(normal).solve(right_side);
  placed = (placed.rowwise() - placed.colwise().minCoeff()).eval();
  for (int i = 0; i < count; ++i) origins_.insert(origins_.end(), layout_->channels(), placed.row(i));
  size_ = field + cv::Size(rounded(placed.colwise().maxCoeff()));
}

void Mosaic::find_scale(int channel, Run& run) {
  constexpr int kEnoughFields = 5;
  const int radius =
      ceil_to_int(kChannelReachM / layout_->pixel_size_m() + kMostExcessScale * field_centre().norm());
  std::vector<double> found;
  for (int position = 0; position < layout_->positions() && length(found) < kEnoughFields; ++position) {
    if (const auto excess =
            excess_scale(fields_[index(position, 0)], fields_[index(position, channel)], radius))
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
  std::vector<SharedView> overlaps;
  for (const auto& [a, b] : neighbours_) {
    const auto power = [&](int i) { return cv::Mat1f(fields_[i].coarse_power() * square(gains_[i])); };
    const Vec2 offset = origins_[index(b, channel)] - origins_[index(a, channel)];
    overlaps.push_back(
        {power(index(a, channel)), power(index(b, channel)), offset.cwiseQuotient(2 * field_centre())});
  }
  shadings_.emplace_back(overlaps, layout_->field_size());
  if (const double depth = shadings_.back().depth(); depth > 0) {
    run.info(fmt::format(
        "the overlaps show that the light of channel {} falls off by {:.0f}% across a field; it is "
        "evened out, though dust needs a flat frame",
        channel, 100 * depth));
  }
}

void Mosaic::align_channels(Run& run) {
  const int reach = ceil_to_int(kChannelReachM / layout_->pixel_size_m());
  parallel_for(
      length(fields_),
      [&](int i) {
        const int channel = i % layout_->channels();
        if (channel == 0) return;
        const auto match = match_fields(fields_[i - channel], fields_[i], {0, 0}, reach);
        if (match) {
          origins_[i] += match->offset - (scales_[channel] - 1) * (match->place - field_centre());
        } else {
          run.warn(layout_->name_of(channel, i / layout_->channels()),
                   "shows nothing in common with channel 0, and is left unregistered");
        }
      },
      run.at_once(matching_bytes(reach)));
}

ComplexImage Mosaic::moved(int position, int channel, const cv::Rect& area) const {
  const FieldImage& field = fields_[index(position, channel)];
  const double step = 1 / scales_[channel];
  const Vec2 unscaled = Vec2(area.x, area.y) - origins_[index(position, channel)];
  const Vec2 start = unscaled + (step - 1) * (unscaled - field_centre());
  const cv::Rect nearest(rounded(start), rounded(start) + rounded(step * Vec2(area.width, area.height)));
  if (step == 1 && start == Vec2(nearest.x, nearest.y) && (nearest & field.area()) == nearest)
    return field.render(nearest);
  constexpr int kReach = kResamplingReach + 1;
  const cv::Rect whole = field.area();
  const cv::Rect source(cv::Point(std::clamp(nearest.x - kReach, 0, whole.width - 1),
                                  std::clamp(nearest.y - kReach, 0, whole.height - 1)),
                        cv::Point(std::clamp(nearest.br().x + kReach, 1, whole.width),
                                  std::clamp(nearest.br().y + kReach, 1, whole.height)));
  return resampled(field.render(source), start - Vec2(source.x, source.y), step, area.size());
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
    planes_[index(i, channel)] = planes[i];
    planes_[index(i, channel)].offset -= std::arg(glass);
  }
}

ComplexImage Mosaic::render(int channel, const cv::Rect& area) const {
  if (layout_->positions() == 1) return moved(0, channel, area);
  const std::vector<float> across = feather(layout_->field_size().width, fade_, fade_);
  const std::vector<float> down = feather(layout_->field_size().height, fade_, fade_);
  Blend blend(area);
  for (int position = 0; position < layout_->positions(); ++position) {
    const cv::Rect own = footprint(position);
    const cv::Rect wanted = own & area;
    if (wanted.empty() || gains_[index(position, channel)] == 0) continue;
    ComplexImage part(moved(position, channel, wanted) * gains_[index(position, channel)]);
    shadings_[channel].remove(part, wanted.tl() - own.tl());
    planes_[index(position, channel)].apply(part, wanted.tl());
    blend.add(part, wanted.tl(), &across[wanted.x - own.x], &down[wanted.y - own.y]);
  }
  return blend.finish();
}

}  // namespace arcfpm
