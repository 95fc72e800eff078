#pragma once

#include "model/block_factory.hpp"
#include "solver/solvers.hpp"
#include "store/journal.hpp"

namespace arcfpm {

/// An area of the frames, in the focus of the pupil field or in a plane of relief.hpp.
struct FocusedArea {
  cv::Rect area;
  std::optional<int> plane{};
};

/// One stack's blocks. They are kept in the journal, so that they take no memory and outlast an interruption.
class BlockStage {
 public:
  /// `stack` numbers the stacks of the journal.
  BlockStage(const TileFactory& tiles, const cv::Rect& area, int stack, Journal& journal);

  /// Those blocks under the areas that the journal lacks. The references must outlive the list.
  [[nodiscard]] TileList missing(const std::vector<FocusedArea>& areas, const Field& field, Run& run) const;
  /// False only for frames of about a hundred million pixels.
  [[nodiscard]] bool has_room_for_planes() const;
  /// Empty where no block was solved.
  [[nodiscard]] ComplexImage image(const FocusedArea& wanted) const;
  /// The longest period of phase that an area's result holds, in its worst direction.
  [[nodiscard]] double longest_period_mm(const cv::Rect& area) const;
  /// As in TileEvidence, of the block that has most of an area.
  [[nodiscard]] double arc_residual(const cv::Rect& area) const;

 private:
  [[nodiscard]] int key(int block, std::optional<int> plane = {}) const;
  [[nodiscard]] bool is_solved(int key) const;

  BlockFactory factory_;
  std::uint32_t digest_;
  bool has_seen_edge_;
  int stack_;
  Journal* journal_;
};

}  // namespace arcfpm
