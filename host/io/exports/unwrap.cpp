#include "io/exports/unwrap.hpp"

#include <map>
#include <queue>

#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr auto kTurn = static_cast<float>(2 * kPi);
/// Steps are sorted into this many classes, which spares a heap.
constexpr int kStepClasses = 64;
/// A block also sees this much of its neighbours, so that a path can leave it and return.
constexpr int kHalo = 32;
/// Over all blocks. A block with more than its share has its turns counted twice instead of kept.
constexpr int kMostKeptRuns = 1 << 23;
/// In radians: what may be glass.
constexpr float kNearZero = 0.3F;

/// Weights by the number of turns.
using Votes = std::map<int, double>;

std::pair<int, double> winner(const Votes& votes) {
  if (votes.empty()) return {0, 0};
  return *std::ranges::max_element(votes, {}, &Votes::value_type::second);
}

bool jumps(const cv::Mat1f& before, const cv::Mat1f& after) {
  return !before.empty() && cv::norm(before, after, cv::NORM_INF) > kPi;
}

/// What a block's neighbours need of it.
struct BlockSummary {
  /// Its first column and row, and those just past its end, with their amplitudes as weights.
  std::array<cv::Mat1i, 2> first, past;
  std::array<cv::Mat1f, 2> weights;
  Votes glass;
  bool has_turns = false;
  /// Its own turns as runs of (turns, length), unless they would take much memory.
  std::vector<std::pair<int, int>> runs;
};

std::vector<std::pair<int, int>> as_runs(const cv::Mat1i& turns, int blocks) {
  std::vector<std::pair<int, int>> runs;
  for (const int value : turns) {
    if (runs.empty() || runs.back().first != value) runs.emplace_back(value, 0);
    ++runs.back().second;
  }
  if (length(runs) > kMostKeptRuns / blocks) return {};
  return runs;
}

/// By block, what must be added to its turns.
std::vector<int> joined(const std::vector<BlockSummary>& blocks, int across) {
  struct Link {
    double weight;
    int from, to, offset;
    bool operator<(const Link& other) const { return weight < other.weight; }
  };
  std::vector<std::vector<Link>> links(blocks.size());
  for (int i = 0; i < length(blocks); ++i) {
    for (const int axis : {0, 1}) {
      if (blocks[i].past.at(axis).empty()) continue;
      const int next = i + (axis == 0 ? 1 : across);
      const cv::Mat1i offsets = blocks[i].past.at(axis) - blocks[next].first.at(axis);
      Votes votes;
      for (int k = 0; k < offsets.size().area(); ++k) votes[offsets(k)] += blocks[next].weights.at(axis)(k);
      const auto [offset, weight] = winner(votes);
      if (weight == 0) continue;
      links[i].push_back({weight, i, next, offset});
      links[next].push_back({weight, next, i, -offset});
    }
  }
  std::vector<int> offsets(blocks.size(), 0);
  std::vector<bool> settled(blocks.size(), false);
  for (int root = 0; root < length(blocks); ++root) {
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
      for (const auto& [turns, weight] : blocks[link.to].glass) glass[turns + offsets[link.to]] += weight;
      for (const Link& next : links[link.to]) frontier.push(next);
    }
    for (const int block : members) offsets[block] -= winner(glass).first;
  }
  return offsets;
}

}  // namespace

cv::Mat1i count_turns(const cv::Mat1f& amplitude, const cv::Mat1f& phase) {
  const int cols = phase.cols;
  const int count = phase.size().area();
  if (!jumps(phase.colRange(0, cols - 1), phase.colRange(1, cols)) &&
      !jumps(phase.rowRange(0, phase.rows - 1), phase.rowRange(1, phase.rows)))
    return {};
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

void count_turns(const cv::Size& size, int block, const std::function<PolarImage(const cv::Rect&)>& read,
                 const std::function<void(const cv::Rect&, const cv::Mat1i&)>& write, int at_once, Run& run) {
  const cv::Rect whole({0, 0}, size);
  const int across = divide_up(size.width, block);
  const auto area_of = [&](int i) {
    return cv::Rect(i % across * block, i / across * block, block, block) & whole;
  };
  const auto halo_of = [&](int i) {
    return (area_of(i) - cv::Point(kHalo, kHalo) + cv::Size(2 * kHalo, 2 * kHalo)) & whole;
  };
  std::vector<BlockSummary> blocks(volume(across, divide_up(size.height, block)));
  const auto summarise = [&](int i) {
    run.checkpoint();
    const auto [amplitude, phase] = read(halo_of(i));
    cv::Mat1i turns = count_turns(amplitude, phase);
    BlockSummary& summary = blocks[i];
    summary.has_turns = !turns.empty();
    if (turns.empty()) turns = cv::Mat1i::zeros(phase.size());
    const cv::Rect own = area_of(i) - halo_of(i).tl();
    if (summary.has_turns) summary.runs = as_runs(turns(own), length(blocks));
    const std::array lines{cv::Rect(own.x, own.y, 1, own.height), cv::Rect(own.x, own.y, own.width, 1)};
    for (const int axis : {0, 1}) {
      summary.first.at(axis) = turns(lines.at(axis)).clone();
      summary.weights.at(axis) = amplitude(lines.at(axis)).clone();
      const cv::Rect past = lines.at(axis) + (axis == 0 ? cv::Point(own.width, 0) : cv::Point(0, own.height));
      if (past.x < turns.cols && past.y < turns.rows) summary.past.at(axis) = turns(past).clone();
    }
    constexpr int kStride = 4;
    for (int row = own.y; row < own.br().y; row += kStride) {
      for (int col = own.x; col < own.br().x; col += kStride) {
        if (std::abs(phase(row, col)) < kNearZero) summary.glass[turns(row, col)] += amplitude(row, col);
      }
    }
  };
  parallel_for(length(blocks), summarise, at_once);

  const std::vector<int> offsets = joined(blocks, across);
  const auto finish = [&](int i) {
    run.checkpoint();
    cv::Mat1i turns(area_of(i).size(), offsets[i]);
    int* next = turns[0];
    for (const auto& [value, count] : blocks[i].runs) next = std::fill_n(next, count, offsets[i] + value);
    if (blocks[i].has_turns && blocks[i].runs.empty()) {
      const auto [amplitude, phase] = read(halo_of(i));
      turns += count_turns(amplitude, phase)(area_of(i) - halo_of(i).tl());
    }
    if (cv::countNonZero(turns) > 0) write(area_of(i), turns);
  };
  parallel_for(length(blocks), finish, at_once);
}

}  // namespace arcfpm
