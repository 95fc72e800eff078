#pragma once

#include "store/journal.hpp"
#include "tiles/block_factory.hpp"

namespace arcfpm {

/// One stack's blocks. They are kept in the journal, so that they take no memory and outlast an interruption.
class BlockStage {
 public:
  /// `stack` numbers the stacks of the journal.
  BlockStage(const TileFactory& tiles, const cv::Rect& area, int stack, Journal& journal);

  /// Solves those blocks under the areas that the journal lacks.
  void solve(const std::vector<cv::Rect>& areas, const SharedModel& shared, const Backend& backend,
             double budget_bytes, Run& run);
  /// Empty where no block was solved.
  [[nodiscard]] ComplexImage image(const cv::Rect& area) const;
  /// The longest period of phase that an area's result holds, in its worst direction.
  [[nodiscard]] double longest_period_mm(const cv::Rect& area) const;

 private:
  [[nodiscard]] bool is_solved(int block) const;

  BlockFactory factory_;
  std::uint32_t digest_;
  int stack_;
  Journal* journal_;
};

}  // namespace arcfpm
