#include "stitch/phase_graph.hpp"

#include <Eigen/SparseCholesky>
#include <queue>

#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

/// Offsets along a tree of the strongest links. What remains for least squares is small, so never wraps.
std::vector<double> spread_offsets(int count, const std::vector<PhaseLink>& links) {
  std::vector<std::vector<int>> links_at(count);
  for (int i = 0; i < length(links); ++i) {
    links_at[links[i].first].push_back(i);
    links_at[links[i].second].push_back(i);
  }
  std::vector<double> offsets(count, NAN);
  std::priority_queue<std::pair<double, int>> frontier;
  const auto settle = [&](int piece, double offset) {
    offsets[piece] = offset;
    for (const int i : links_at[piece]) frontier.emplace(std::abs(links[i].product), i);
  };
  for (int root = 0; root < count; ++root) {
    if (std::isnan(offsets[root])) settle(root, 0);
    while (!frontier.empty()) {
      const PhaseLink& link = links[frontier.top().second];
      frontier.pop();
      if (std::isnan(offsets[link.second])) settle(link.second, offsets[link.first] + std::arg(link.product));
      if (std::isnan(offsets[link.first])) settle(link.first, offsets[link.second] - std::arg(link.product));
    }
  }
  return offsets;
}

}  // namespace

void PhasePlane::apply(ComplexImage& image, const cv::Point& origin) const {
  std::vector<Complex> across(image.cols);
  const std::complex<double> step = std::polar(1.0, slope.x());
  std::complex<double> turn = std::polar(1.0, slope.x() * (origin.x - centre.x()));
  for (Complex& value : across) value = std::exchange(turn, turn * step);
  for (int row = 0; row < image.rows; ++row) {
    const Complex down(std::polar(1.0, offset + slope.y() * (origin.y + row - centre.y())));
    multiply_row(image[row], image.cols, across.data(), down);
  }
}

std::vector<PhaseLink> link_overlap(int first, int second, const ComplexImage& a, const ComplexImage& b,
                                    const cv::Point& origin) {
  constexpr int kCells = 4;
  const bool tall = a.rows > a.cols;
  std::vector<PhaseLink> links;
  for (int cell = 0; cell < kCells; ++cell) {
    const int extent = tall ? a.rows : a.cols;
    const cv::Range along(extent * cell / kCells, extent * (cell + 1) / kCells);
    const cv::Range rows = tall ? along : cv::Range(0, a.rows);
    const cv::Range cols = tall ? cv::Range(0, a.cols) : along;
    std::complex<double> product = 0;
    for (int row = rows.start; row < rows.end; ++row) {
      for (int col = cols.start; col < cols.end; ++col) product += a(row, col) * std::conj(b(row, col));
    }
    const Vec2 point(origin.x + (cols.start + cols.end - 1) / 2.0,
                     origin.y + (rows.start + rows.end - 1) / 2.0);
    if (rows.size() * cols.size() > 0)
      links.push_back({first, second, point, product / static_cast<double>(rows.size() * cols.size())});
  }
  return links;
}

std::vector<PhasePlane> solve_phases(const std::vector<Vec2>& centres, double size,
                                     const std::vector<PhaseLink>& links, bool ramps) {
  const int count = length(centres);
  const std::vector<double> rough = spread_offsets(count, links);
  // Unknowns: each piece's offset, and the phase that its slope adds across it. A link of clear glass weighs
  // 1. Ramps are held back, since chains of them would bend the whole field.
  std::vector<Eigen::Triplet<double>> entries;
  entries.reserve(3 * centres.size() + 36 * links.size());
  Eigen::VectorXd right_side = Eigen::VectorXd::Zero(3L * count);
  for (int i = 0; i < 3 * count; ++i) entries.emplace_back(i, i, i % 3 == 0 ? 1e-7 : ramps ? 1 : 1e9);
  for (const PhaseLink& link : links) {
    Eigen::Matrix<double, 6, 1> row;
    row << -1, (centres[link.first] - link.point) / size, 1, (link.point - centres[link.second]) / size;
    const double weight = std::abs(link.product);
    const double gap =
        std::remainder(std::arg(link.product) + rough[link.first] - rough[link.second], 2 * kPi);
    const auto unknown = [&](int k) { return 3 * (k < 3 ? link.first : link.second) + k % 3; };
    for (int k = 0; k < 6; ++k) {
      right_side[unknown(k)] += weight * row[k] * gap;
      for (int m = 0; m < 6; ++m) entries.emplace_back(unknown(k), unknown(m), weight * row[k] * row[m]);
    }
  }
  Eigen::SparseMatrix<double> normal(right_side.size(), right_side.size());
  normal.setFromTriplets(entries.begin(), entries.end());
  const Eigen::VectorXd solution =
      Eigen::SimplicialLDLT<Eigen::SparseMatrix<double>>(normal).solve(right_side);

  std::vector<PhasePlane> planes(count);
  std::complex<double> mean = 0;
  for (int i = 0; i < count; ++i) {
    planes[i] = {rough[i] + solution[3L * i], solution.segment<2>(3L * i + 1) / size, centres[i]};
    mean += std::polar(1.0, planes[i].offset);
  }
  // Each piece came with a phase of about zero, and so should the whole.
  for (PhasePlane& plane : planes) plane.offset -= std::arg(mean);
  return planes;
}

}  // namespace arcfpm
