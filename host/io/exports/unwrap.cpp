#include "io/exports/unwrap.hpp"

#include <Eigen/Core>
#include <queue>

#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

constexpr auto kTurn = static_cast<float>(2 * kPi);
/// Steps are sorted into this many classes, which spares a heap.
constexpr int kStepClasses = 64;
/// No cut goes through a cell of this side whose steps are all below so many radians, so it is taken whole.
constexpr int kCell = 8;
constexpr double kCalmStep = 1;
constexpr int kHalo = 32;
/// In radians: what may be glass.
constexpr float kNearZero = 0.3F;

/// From 0 to 1: how far a pixel's phase has light behind it.
float trust_in(float amplitude) { return std::clamp(amplitude / kLeastLitAmplitude - 1, 0.0F, 1.0F); }

/// Weights by the number of turns.
using Votes = std::map<int, double>;

std::pair<int, double> winner(const Votes& votes) {
  if (votes.empty()) return {0, 0};
  return *std::ranges::max_element(votes, {}, &Votes::value_type::second);
}

/// Raises each of `steepest` to the phase's change from its pixel to `next`.
ARCFPM_WIDE void note_steps(const float* line, const float* next, int count, float* steepest) {
#pragma omp simd
  for (int i = 0; i < count; ++i) {
    const float step = std::abs(next[i] - line[i]);
    steepest[i] = step > steepest[i] ? step : steepest[i];
  }
}

/// By cell: the greatest change from one of its pixels to the next along either axis.
cv::Mat1f steepest_steps(const cv::Mat1f& phase) {
  cv::Mat1f cells(divide_up(phase.rows, kCell), divide_up(phase.cols, kCell));
  Eigen::ArrayXXf steepest(kCell, cells.cols);
  for (int cell = 0; cell < cells.rows; ++cell) {
    steepest.setZero();
    for (int row = cell * kCell; row < std::min(phase.rows, (cell + 1) * kCell); ++row) {
      note_steps(phase[row], phase[row] + 1, phase.cols - 1, steepest.data());
      note_steps(phase[row], phase[std::min(row + 1, phase.rows - 1)], phase.cols, steepest.data());
    }
    Eigen::Map<Eigen::RowVectorXf>(cells[cell], cells.cols) = steepest.colwise().maxCoeff();
  }
  return cells;
}

/// Spreads the turns from the first pixel, always by the easiest step that is on offer. A dark pixel's phase
/// is noise, which would add up, so it passes on the phase that it was given.
class Flood {
 public:
  Flood(const cv::Mat1f& amplitude, const cv::Mat1f& phase, cv::Mat1b calm)
      : turns(phase.size()),
        amplitude_(amplitude),
        phase_(phase),
        calm_(std::move(calm)),
        offered_(phase.size(), kStepClasses + 1) {
    steps_[0].push_back({{}, phase(0, 0)});
    while (easiest_ < kStepClasses) {
      if (steps_.at(easiest_).empty()) {
        ++easiest_;
        continue;
      }
      const Step step = steps_.at(easiest_).back();
      steps_.at(easiest_).pop_back();
      if (offered_(step.to) > 0) take(step);
    }
  }

  cv::Mat1i turns;

 private:
  struct Step {
    cv::Point to;
    /// Its unwrapped phase lies within half a turn of this.
    float near = 0;
  };

  [[nodiscard]] bool is_calm(const cv::Point& at) const { return calm_(at.y / kCell, at.x / kCell) != 0; }

  void take(const Step& step) {
    const int side = is_calm(step.to) ? kCell : 1;
    const cv::Point first = side == 1 ? step.to : cv::Point(step.to.x / kCell, step.to.y / kCell) * kCell;
    const cv::Point last(std::min(first.x + side, turns.cols) - 1, std::min(first.y + side, turns.rows) - 1);
    const int count = round_to_int((step.near - phase_(step.to)) / kTurn);
    for (int y = first.y; y <= last.y; ++y) {
      for (int x = first.x; x <= last.x; ++x) {
        turns(y, x) = count;
        offered_(y, x) = 0;
      }
    }
    for (int y = first.y; y <= last.y; ++y) {
      if (first.x > 0) offer({first.x, y}, {first.x - 1, y}, step.near);
      if (last.x + 1 < turns.cols) offer({last.x, y}, {last.x + 1, y}, step.near);
    }
    for (int x = first.x; x <= last.x; ++x) {
      if (first.y > 0) offer({x, first.y}, {x, first.y - 1}, step.near);
      if (last.y + 1 < turns.rows) offer({x, last.y}, {x, last.y + 1}, step.near);
    }
  }

  void offer(const cv::Point& from, const cv::Point& to, float given) {
    if (offered_(to) == 0) return;
    const float change = (phase_(to) - phase_(from)) / kTurn;
    const int wraps = change > 0.5F ? 1 : change < -0.5F ? -1 : 0;
    // Where the field is dark, its phase can slip by a whole turn.
    const float risk = std::abs(change - static_cast<float>(wraps)) +
                       0.5F * square(std::max(0.0F, 1 - std::min(amplitude_(from), amplitude_(to))));
    const int kind = risk < 1 ? static_cast<int>(risk * kStepClasses) : kStepClasses - 1;
    if (kind + 1 >= offered_(to)) return;
    offered_(to) = static_cast<std::uint8_t>(kind + 1);
    const float own = phase_(from) + kTurn * static_cast<float>(turns(from));
    steps_.at(kind).push_back({to, given + trust_in(amplitude_(from)) * (own - given)});
    easiest_ = std::min(easiest_, kind);
  }

  cv::Mat1f amplitude_, phase_;
  cv::Mat1b calm_;
  /// By pixel: 0 once it has its turns, and until then one more than the class of the easiest step to it.
  cv::Mat1b offered_;
  std::array<std::vector<Step>, kStepClasses> steps_;
  int easiest_ = 0;
};

}  // namespace

cv::Mat1i count_turns(const cv::Mat1f& amplitude, const cv::Mat1f& phase) {
  const cv::Mat1f steepest = steepest_steps(phase);
  if (cv::countNonZero(steepest > kPi) == 0) return {};
  return Flood(amplitude, phase, steepest < kCalmStep).turns;
}

BlockUnwrapper::BlockUnwrapper(const cv::Size& size, int side)
    : whole_({0, 0}, size),
      side_(side),
      across_(divide_up(size.width, side)),
      summaries_(volume(across_, divide_up(size.height, side))) {}

cv::Rect BlockUnwrapper::block(int index) const {
  return cv::Rect(index % across_ * side_, index / across_ * side_, side_, side_) & whole_;
}

cv::Rect BlockUnwrapper::with_halo(int index) const {
  return (block(index) - cv::Point(kHalo, kHalo) + cv::Size(2 * kHalo, 2 * kHalo)) & whole_;
}

cv::Mat1i BlockUnwrapper::own_turns(int index, const PolarImage& image) {
  cv::Mat1i turns = count_turns(image.amplitude, image.phase);
  const cv::Rect own = block(index) - with_halo(index).tl();
  Votes glass;
  constexpr int kStride = 4;
  for (int row = own.y; row < own.br().y; row += kStride) {
    for (int col = own.x; col < own.br().x; col += kStride) {
      if (std::abs(image.phase(row, col)) < kNearZero)
        glass[turns.empty() ? 0 : turns(row, col)] += trust_in(image.amplitude(row, col));
    }
  }
  const int of_glass = winner(glass).first;
  if (of_glass != 0) turns -= of_glass;
  Summary& summary = summaries_[index] = {};
  for (const auto& [count, weight] : glass) summary.glass[count - of_glass] = weight;
  const auto turns_along = [&](const cv::Rect& line) {
    return turns.empty() ? cv::Mat1i(line.size(), 0) : turns(line).clone();
  };
  const std::array lines{cv::Rect(own.x, own.y, 1, own.height), cv::Rect(own.x, own.y, own.width, 1)};
  for (const int axis : {0, 1}) {
    summary.first.at(axis) = turns_along(lines.at(axis));
    summary.weights.at(axis) = image.amplitude(lines.at(axis)).clone();
    const cv::Rect past = lines.at(axis) + (axis == 0 ? cv::Point(own.width, 0) : cv::Point(0, own.height));
    if (past.x < image.phase.cols && past.y < image.phase.rows) summary.past.at(axis) = turns_along(past);
  }
  return turns.empty() ? turns : turns(own);
}

std::vector<int> BlockUnwrapper::offsets() const {
  struct Link {
    double weight;
    int from, to, offset;
    bool operator<(const Link& other) const { return weight < other.weight; }
  };
  std::vector<std::vector<Link>> links(summaries_.size());
  for (int i = 0; i < length(summaries_); ++i) {
    for (const int axis : {0, 1}) {
      if (summaries_[i].past.at(axis).empty()) continue;
      const int next = i + (axis == 0 ? 1 : across_);
      const cv::Mat1i offsets = summaries_[i].past.at(axis) - summaries_[next].first.at(axis);
      Votes votes;
      for (int k = 0; k < offsets.size().area(); ++k)
        votes[offsets(k)] += trust_in(summaries_[next].weights.at(axis)(k));
      const auto [offset, weight] = winner(votes);
      if (weight == 0) continue;
      links[i].push_back({weight, i, next, offset});
      links[next].push_back({weight, next, i, -offset});
    }
  }
  std::vector<int> offsets(summaries_.size(), 0);
  std::vector<bool> settled(summaries_.size(), false);
  for (int root = 0; root < length(summaries_); ++root) {
    std::vector<int> members;
    Votes glass;
    std::priority_queue<Link> frontier;
    for (frontier.push({0, root, root, 0}); !frontier.empty();) {
      const Link link = frontier.top();
      frontier.pop();
      if (settled[link.to]) continue;
      settled[link.to] = true;
      offsets[link.to] = offsets[link.from] + link.offset;
      members.push_back(link.to);
      for (const auto& [turns, weight] : summaries_[link.to].glass) glass[turns + offsets[link.to]] += weight;
      for (const Link& next : links[link.to]) frontier.push(next);
    }
    for (const int block : members) offsets[block] -= winner(glass).first;
  }
  return offsets;
}

}  // namespace arcfpm
