#include "stitch/field_image.hpp"

#include <opencv2/imgproc.hpp>

#include "stitch/correlation.hpp"
#include "store/tile_record.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

/// The outer part of an overlap, which a tile's wrap-around spoils.
constexpr double kSpoiledShare = 0.2;
constexpr int kCoarseSide = 96;

/// Tiles that were not solved only fill what no neighbour covers.
float trust(const TileRecord& record) {
  const TileStatus status = record.status;
  return status == TileStatus::failed || status == TileStatus::empty ? 1e-2F : 1;
}

std::vector<std::vector<float>> tile_feathers(const std::vector<int>& origins, int size, int upsampling) {
  std::vector<std::vector<float>> feathers(origins.size());
  for (int i = 0; i < length(origins); ++i) {
    const int before = i > 0 ? origins[i - 1] + size - origins[i] : 0;
    const int after = i + 1 < length(origins) ? origins[i] + size - origins[i + 1] : 0;
    feathers[i] = feather(size * upsampling, before * upsampling, after * upsampling);
  }
  return feathers;
}

void sum_cells(const ComplexImage& pixels, int cell, CellMeans means) {
  const float share = 1 / static_cast<float>(square(cell));
  for (int row = 0; row < pixels.rows; ++row) {
    const Complex* from = pixels[row];
    for (int col = 0; col < means.field.cols; ++col) {
      Complex sum = 0;
      float power = 0;
      for (int i = 0; i < cell; ++i, ++from) {
        sum += *from;
        power += square(from->real()) + square(from->imag());
      }
      means.field(row / cell, col) += share * sum;
      means.power(row / cell, col) += share * power;
    }
  }
}

/// Pixels are pairs of floats.
ARCFPM_WIDE void add_row(const float* from, const float* weights, float share, int count, float* sum,
                         float* amplitudes, float* totals) {
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    const float weight = share * weights[i];
    const float re = from[2 * i];
    const float im = from[2 * i + 1];
    sum[2 * i] += weight * re;
    sum[2 * i + 1] += weight * im;
    amplitudes[i] += weight * std::sqrt(re * re + im * im);
    totals[i] += weight;
  }
}

ARCFPM_WIDE void divide_sums(int count, float* sum, const float* amplitudes, const float* totals) {
#pragma omp simd
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    const float per_weight = 1 / (totals[i] + 1e-30F);
    const float re = sum[2 * i] * per_weight;
    const float im = sum[2 * i + 1] * per_weight;
    const float scale = amplitudes[i] * per_weight / (std::sqrt(re * re + im * im) + 1e-30F);
    sum[2 * i] = re * scale;
    sum[2 * i + 1] = im * scale;
  }
}

}  // namespace

void Blend::add(const ComplexImage& piece, const cv::Point& origin, const float* across, const float* down) {
  const cv::Rect shared = cv::Rect(origin, piece.size()) & area_;
  for (int y = shared.y; y < shared.br().y; ++y) {
    const cv::Point from = cv::Point(shared.x, y) - origin;
    const cv::Point to = cv::Point(shared.x, y) - area_.tl();
    add_row(piece.ptr<float>(from.y, from.x), across + from.x, down[from.y], shared.width,
            sum_.ptr<float>(to.y, to.x), &amplitudes_(to), &weights_(to));
  }
}

ComplexImage Blend::finish() {
  divide_sums(area_.area(), sum_.ptr<float>(), amplitudes_[0], weights_[0]);
  return sum_;
}

std::vector<float> feather(int size, int overlap_before, int overlap_after) {
  const auto fade = [](double distance, int overlap) {
    const double t =
        overlap > 0 ? std::clamp((distance / overlap - kSpoiledShare) / (1 - 2 * kSpoiledShare), 0.0, 1.0)
                    : 1;
    return t * t * (3 - 2 * t);
  };
  std::vector<float> weights(size);
  for (int i = 0; i < size; ++i)
    weights[i] =
        static_cast<float>(fade(i + 0.5, overlap_before) * fade(size - i - 0.5, overlap_after) + 1e-6);
  return weights;
}

cv::Rect FieldImage::tile_area(int tile) const {
  const cv::Rect area = layout_->grid.tile(tile) - layout_->grid.area.tl();
  return {area.tl() * layout_->upsampling, area.size() * layout_->upsampling};
}

cv::Rect FieldImage::cells_of(int tile, int cell) const {
  const TileGrid& grid = layout_->grid;
  const auto span = [&](const std::vector<int>& origins, int index, int extent) {
    const auto border = [&](int next) {
      if (next == 0 || next == length(origins)) return next == 0 ? 0 : extent / cell;
      return ((origins[next - 1] + origins[next] + grid.size) / 2 - origins[0]) * layout_->upsampling / cell;
    };
    const int start = (origins[index] - origins[0]) * layout_->upsampling;
    return cv::Range(std::max(border(index), divide_up(start, cell)), border(index + 1));
  };
  const cv::Range cols = span(grid.lefts, tile % grid.columns(), area().width);
  const cv::Range rows = span(grid.tops, tile / grid.columns(), area().height);
  return {cols.start, rows.start, std::max(0, cols.size()), std::max(0, rows.size())};
}

FieldImage::FieldImage(const TileStore& store, const Layout& layout, int position, int channel, Run& run)
    : store_(&store),
      layout_(&layout),
      first_key_(layout.first_key(position, channel)),
      trust_(layout.grid.count()),
      across_(tile_feathers(layout.grid.lefts, layout.grid.size, layout.upsampling)),
      down_(tile_feathers(layout.grid.tops, layout.grid.size, layout.upsampling)) {
  const int columns = layout.grid.columns();
  const int count = layout.grid.count();
  // The trusted middle of a tile's overlap with a later one.
  const auto overlap = [&](int tile, int next) {
    const cv::Rect both = tile_area(tile) & tile_area(next) & area();
    const int trim = round_to_int(1.5 * kSpoiledShare * std::min(both.width, both.height));
    return cv::Rect(both.x + trim, both.y + trim, both.width - 2 * trim, both.height - 2 * trim);
  };
  std::vector<Vec2> centres(count);
  const double cutoff = illumination_of(layout.info, channel, layout.pose).microscope().cutoff();
  const int cell = std::clamp(round_to_int(kLevelCell * layout.upsampling / cutoff), 1,
                              std::min(area().width, area().height));
  CellMeans means{ComplexImage(area().size() / cell, Complex()), cv::Mat1f(area().size() / cell, 0)};
  // What a tile shares with each of its neighbours. Only a few rows of tiles hold theirs at a time.
  struct Strips {
    ComplexImage left, top, right, bottom;
  };
  const auto take_in = [&](int tile) {
    TileRecord record = read_tile(store, first_key_ + tile, true);
    const cv::Rect own = tile_area(tile);
    if (length(record.image) != own.area())
      fail("tile {} has the wrong size; its file is damaged, so reconstruct it again", first_key_ + tile);
    const ComplexImage image = as_square(record.image);
    trust_[tile] = trust(record);
    if (tile + 1 == count) white_ = record.white;
    if (const cv::Rect cells = cells_of(tile, cell); !cells.empty() && record.status != TileStatus::failed) {
      sum_cells(image(cv::Rect(cells.tl() * cell, cells.size() * cell) - own.tl()), cell,
                {means.field(cells), means.power(cells)});
    }
    centres[tile] = {own.x + own.width / 2.0, own.y + own.height / 2.0};
    run.advance();
    const auto strip = [&](bool exists, int earlier, int later) {
      return exists ? ComplexImage(image(overlap(earlier, later) - own.tl()) * std::sqrt(trust_[tile]))
                    : ComplexImage();
    };
    return Strips{strip(tile % columns > 0, tile - 1, tile), strip(tile >= columns, tile - columns, tile),
                  strip((tile + 1) % columns > 0, tile, tile + 1),
                  strip(tile + columns < count, tile, tile + columns)};
  };
  std::vector<Strips> strips(count);
  std::vector<std::vector<PhaseLink>> links_of(count);
  const auto link_to_earlier = [&](int tile) {
    const auto link = [&](int earlier, ComplexImage& its, ComplexImage& own) {
      std::ranges::copy(link_overlap(earlier, tile, its, own, overlap(earlier, tile).tl()),
                        std::back_inserter(links_of[tile]));
      its = own = ComplexImage();
    };
    if (tile % columns > 0) link(tile - 1, strips[tile - 1].right, strips[tile].left);
    if (tile >= columns) link(tile - columns, strips[tile - columns].bottom, strips[tile].top);
  };
  for (int first = 0, at_once = 8 * run.threads(); first < count; first += at_once) {
    const int taken = std::min(at_once, count - first);
    parallel_for(taken, [&](int i) { strips[first + i] = take_in(first + i); });
    parallel_for(taken, [&](int i) { link_to_earlier(first + i); });
  }
  std::vector<PhaseLink> links;
  for (const std::vector<PhaseLink>& own : links_of) links.insert(links.end(), own.begin(), own.end());
  phases_ = solve_phases(centres, tile_area(0).width, links, layout.phase_ramps);
  parallel_for(count, [&](int tile) {
    const cv::Rect cells = cells_of(tile, cell);
    if (cells.empty()) return;
    const PhasePlane& plane = phases_[tile];
    ComplexImage part = means.field(cells);
    PhasePlane{plane.offset, plane.slope * cell, plane.centre / cell - Vec2(0.5, 0.5)}.apply(part,
                                                                                             cells.tl());
  });
  if (layout.glass_levelling) level_ = GlassLevel(means, cell);
  covered_ = cv::mean(power_of(detail_of(means.field, 0.3, 5)) > square(kPlainDetail))[0] / 255;
  cv::GaussianBlur(means.power, power_, {}, 1.0 * means.power.cols / kCoarseSide,
                   1.0 * means.power.rows / kCoarseSide);
  // The cells leave out the last pixels of the field.
  power_extent_ = vector_of(power_.size() * cell).cwiseQuotient(vector_of(area().size()));
  if (power_.size().area() <= square(kCoarseSide)) return;
  power_ = coarse_power();
  power_extent_.setOnes();
}

cv::Mat1f FieldImage::coarse_power() const {
  const Vec2 step = vector_of(power_.size()).cwiseQuotient(power_extent_) / kCoarseSide;
  cv::Mat1f power;
  cv::warpAffine(power_, power, cv::Matx23d(step.x(), 0, (step.x() - 1) / 2, 0, step.y(), (step.y() - 1) / 2),
                 {kCoarseSide, kCoarseSide}, cv::INTER_LINEAR | cv::WARP_INVERSE_MAP, cv::BORDER_REPLICATE);
  return power;
}

ComplexImage FieldImage::render(const cv::Rect& area, std::optional<int> plane) const {
  const TileGrid& grid = layout_->grid;
  Blend blend(area);
  for (int tile = 0; tile < grid.count(); ++tile) {
    const cv::Rect own = tile_area(tile);
    const cv::Rect wanted = own & area;
    if (wanted.empty()) continue;
    ComplexImage part = store_->read_part(first_key_ + tile, wanted - own.tl(), plane);
    phases_[tile].apply(part, wanted.tl());
    std::vector<float> down = down_[tile / grid.columns()];
    for (float& weight : down) weight *= trust_[tile];
    blend.add(part, wanted.tl(), &across_[tile % grid.columns()][wanted.x - own.x], &down[wanted.y - own.y]);
  }
  ComplexImage image = blend.finish();
  level_.remove(image, area.tl());
  return image;
}

}  // namespace arcfpm
