#include "stitch/shading.hpp"

#include <Eigen/Cholesky>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Fewer could as well show that the lamp changed between the fields.
constexpr int kLeastOverlaps = 3;
constexpr double kInvisibleShading = 0.03;
/// Of clear glass: darker parts are mostly stray light.
constexpr float kDimmestPower = 0.05F;
/// A coarse map's outer pixels are blurred from one side only.
constexpr int kMapBorder = 3;

float sampled(const cv::Mat1f& map, const Vec2& pixel) {
  const cv::Point at(floor_to_int(pixel.x()), floor_to_int(pixel.y()));
  const auto along = [&](int row) { return std::lerp(map(row, at.x), map(row, at.x + 1), pixel.x() - at.x); };
  return static_cast<float>(std::lerp(along(at.y), along(at.y + 1), pixel.y() - at.y));
}

}  // namespace

Shading::Terms Shading::terms(const Vec2& place) const {
  const Vec2 sides(field_.width, field_.height);
  const Vec2 at = (2 * place.array() - 1) * sides.normalized().array();
  return {at.squaredNorm(), square(at.squaredNorm()),       at.x(), at.y(),
          at.prod(),        square(at.x()) - square(at.y())};
}

void SharedView::for_each_ratio(const std::function<void(const Vec2&, const Vec2&, double)>& visit) const {
  const Vec2 size(first.cols, first.rows);
  const cv::Rect2d inner(kMapBorder, kMapBorder, first.cols - 2 * kMapBorder - 1,
                         first.rows - 2 * kMapBorder - 1);
  for (int i = 0; i < first.size().area(); ++i) {
    const Vec2 here = Eigen::Vector2i(i % first.cols, i / first.cols).cast<double>();
    const Vec2 there = here - offset.cwiseProduct(size);
    if (!inner.contains(cv::Point2d{here.x(), here.y()}) ||
        !inner.contains(cv::Point2d{there.x(), there.y()}))
      continue;
    const float other = sampled(second, there);
    if (std::min(first(i), other) < kDimmestPower) continue;
    visit((here.array() + 0.5) / size.array(), (there.array() + 0.5) / size.array(),
          std::log(first(i) / other));
  }
}

Shading::Shading(int overlaps, const std::function<SharedView(int)>& view_of, const cv::Size& field)
    : field_(field) {
  if (overlaps < kLeastOverlaps) return;
  Eigen::Matrix<double, 6, 6> normal = decltype(normal)::Zero();
  Terms right_side = Terms::Zero();
  double squares = 0;
  for (int i = 0; i < overlaps; ++i) {
    view_of(i).for_each_ratio([&](const Vec2& here, const Vec2& there, double log_ratio) {
      const Terms row = terms(here) - terms(there);
      normal += row * row.transpose();
      right_side += row * log_ratio;
      squares += square(log_ratio);
    });
  }
  // What the overlaps leave open is taken to be round, and centred.
  normal.diagonal().array() += 1e-9;
  normal.diagonal().tail<5>().array() += 0.01 * normal(0, 0);
  const Terms fitted = normal.ldlt().solve(right_side);
  constexpr int kSteps = 16;
  std::vector<double> levels(square(kSteps + 1));
  for (int i = 0; i < length(levels); ++i)
    levels[i] =
        fitted.dot(terms(Eigen::Vector2i(i % (kSteps + 1), i / (kSteps + 1)).cast<double>() / kSteps));
  const auto [bottom, top] = std::ranges::minmax(levels);
  if (!(fitted.dot(right_side) > squares / 2 && top - bottom > kInvisibleShading)) return;
  coefficients_ = fitted;
  top_ = top;
  depth_ = 1 - std::exp(bottom - top);
}

void Shading::remove(ComplexImage& image, const cv::Point& origin) const {
  // It is straight over so small a part of the field.
  const int step = divide_up(field_.width, 256);
  for (int row = 0; row < image.rows && depth_ > 0; ++row) {
    const auto gain_at = [&](int x) {
      const Vec2 place((x + 0.5) / field_.width, (origin.y + row + 0.5) / field_.height);
      return std::exp(static_cast<float>(top_ - coefficients_.dot(terms(place))) / 2);
    };
    Complex* line = image[row];
    float next = gain_at(origin.x);
    for (int first = 0; first < image.cols; first += step) {
      const float gain = std::exchange(next, gain_at(origin.x + first + step));
      const float slope = (next - gain) / static_cast<float>(step);
      for (int i = 0; i < std::min(step, image.cols - first); ++i)
        line[first + i] *= gain + slope * static_cast<float>(i);
    }
  }
}

}  // namespace arcfpm
