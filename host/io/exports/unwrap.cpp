#include "io/exports/unwrap.hpp"

#include <queue>

#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

constexpr auto kTurn = static_cast<float>(2 * kPi);
/// Steps are sorted into this many classes, which spares a heap.
constexpr int kStepClasses = 64;
constexpr int kHalo = 32;
/// In radians: what may be glass.
constexpr float kNearZero = 0.3F;

/// Weights by the number of turns.
using Votes = std::map<int, double>;

std::pair<int, double> winner(const Votes& votes) {
  if (votes.empty()) return {0, 0};
  return *std::ranges::max_element(votes, {}, &Votes::value_type::second);
}

ARCFPM_WIDE int count_jumps(const float* before, const float* after, int count) {
  int jumps = 0;
#pragma omp simd reduction(+ : jumps)
  for (int i = 0; i < count; ++i) jumps += std::abs(after[i] - before[i]) > kTurn / 2 ? 1 : 0;
  return jumps;
}

bool has_jumps(const cv::Mat1f& phase) {
  for (int row = 0; row < phase.rows; ++row) {
    if (count_jumps(phase[row], phase[row] + 1, phase.cols - 1) > 0 ||
        count_jumps(phase[row], phase[std::max(0, row - 1)], phase.cols) > 0)
      return true;
  }
  return false;
}

}  // namespace

cv::Mat1i count_turns(const cv::Mat1f& amplitude, const cv::Mat1f& phase) {
  const int cols = phase.cols;
  const int count = phase.size().area();
  if (!has_jumps(phase)) return {};
  constexpr int kUnseen = INT_MIN;
  cv::Mat1i turns(phase.size(), kUnseen);
  std::array<std::vector<std::pair<int, int>>, kStepClasses> steps;
  // By pixel: the class of the easiest step to it so far.
  cv::Mat1b offered(phase.size(), kStepClasses);
  steps[0].emplace_back(0, 0);
  for (int easiest = 0; easiest < kStepClasses;) {
    if (steps.at(easiest).empty()) {
      ++easiest;
      continue;
    }
    const auto [pixel, own_turns] = steps.at(easiest).back();
    steps.at(easiest).pop_back();
    if (turns(pixel) != kUnseen) continue;
    turns(pixel) = own_turns;
    offered(pixel) = 0;
    const int col = pixel % cols;
    for (const int next :
         {col > 0 ? pixel - 1 : -1, col + 1 < cols ? pixel + 1 : -1, pixel - cols, pixel + cols}) {
      if (next < 0 || next >= count || offered(next) == 0) continue;
      const float change = (phase(next) - phase(pixel)) / kTurn;
      const int wraps = change > 0.5F ? 1 : change < -0.5F ? -1 : 0;
      // Where the field is dark, its phase can slip by a whole turn.
      const float risk = std::abs(change - static_cast<float>(wraps)) +
                         0.5F * square(std::max(0.0F, 1 - std::min(amplitude(pixel), amplitude(next))));
      const int kind = risk < 1 ? static_cast<int>(risk * kStepClasses) : kStepClasses - 1;
      if (kind >= offered(next)) continue;
      offered(next) = static_cast<std::uint8_t>(kind);
      steps.at(kind).emplace_back(next, own_turns - wraps);
      easiest = std::min(easiest, kind);
    }
  }
  return turns;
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
        glass[turns.empty() ? 0 : turns(row, col)] += image.amplitude(row, col);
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
        votes[offsets(k)] += summaries_[next].weights.at(axis)(k);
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
