#include "stitch/neighbours.hpp"

#include <set>

namespace arcfpm {

std::vector<std::pair<int, int>> neighbours_of(std::span<const Vec2> corners, const cv::Size& field,
                                               int slack) {
  constexpr std::size_t kMostEach = 8;
  const Vec2 sides = vector_of(field);
  std::set<std::pair<int, int>> pairs;
  for (int a = 0; a < length(corners); ++a) {
    std::vector<std::tuple<double, int, int>> near;
    for (int b = 0; b < length(corners); ++b) {
      const Eigen::Array2d apart = (corners[b] - corners[a]).cwiseAbs();
      if (a == b || !(apart < sides.array() + slack).all() ||
          (slack == 0 && (2 * apart > sides.array()).all()))
        continue;
      near.emplace_back((apart / sides.array()).matrix().norm(), std::abs(a - b), b);
    }
    const auto end = near.begin() + static_cast<int>(std::min(near.size(), kMostEach));
    std::ranges::partial_sort(near, end);
    for (auto at = near.begin(); at != end; ++at) pairs.insert(std::minmax(a, std::get<2>(*at)));
  }
  return {pairs.begin(), pairs.end()};
}

}  // namespace arcfpm
