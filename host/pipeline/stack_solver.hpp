#pragma once

#include <atomic>
#include <span>

#include "field/band_reader.hpp"
#include "field/field_stage.hpp"
#include "field/relief.hpp"
#include "pipeline/block_stage.hpp"
#include "pipeline/open_stack.hpp"
#include "store/layout.hpp"

namespace arcfpm {

inline constexpr const char* kBlackStack = "all frames are black, and it is left out; image it again";

/// What all stacks of a job share.
struct SolvingJob {
  const Layout& layout;
  const ReconstructionOptions& options;
  Journal& journal;
  Solvers& solvers;
  Run& run;
};

/// Fills `tiles` of a stack that has no light with black ones.
void leave_out_stack(const Illumination& light, const Layout& layout, int first_key,
                     const std::vector<int>& tiles, Journal& journal);

/// Whether a job takes the linear solution alone.
inline bool is_linear(const Illumination& light, const ReconstructionOptions& options) {
  return light.is_dense_brightfield() && options.iterations == 0;
}

/// Whether a job fills a tile without solving it.
bool is_left_empty(const Survey& survey, const Illumination& light, const cv::Rect& tile,
                   const ReconstructionOptions& options);

/// The stages of one stack after its check. Its lists can be solved together with those of other stacks, and
/// must not outlive it.
class StackSolver {
 public:
  /// Those of `tiles` that need no iterations go into the journal at once.
  StackSolver(const SolvingJob& job, std::shared_ptr<const OpenStack> open, const Scene& scene,
              CheckedField checked, const std::vector<int>& tiles);

  [[nodiscard]] const OpenStack& stack() const { return *open_; }
  [[nodiscard]] const TileShape& shape() const { return shape_; }
  [[nodiscard]] int tile_count() const { return length(tiles_); }

  /// Nothing if it has none.
  [[nodiscard]] std::optional<TileList> blocks() const;
  /// After the blocks. If the focus changes within tiles, this solves them, and leaves none.
  void follow_relief();
  [[nodiscard]] TileList tiles();

  std::atomic<long long> updates = 0;
  std::atomic<int> flagged = 0;

 private:
  [[nodiscard]] SolvePlan plan() const;
  [[nodiscard]] std::vector<Relief> reliefs_in(const std::vector<cv::Rect>& areas) const;
  void solve_blocks_under(const std::vector<FocusedArea>& areas) const;
  /// May change the order of the tiles.
  void open_reader();
  [[nodiscard]] TileProblem problem(int tile, bool is_loaded_again);
  void solve_linearly();
  [[nodiscard]] double longest_period_mm(const cv::Rect& area) const;
  void keep_unsolved(int tile, TileStatus status);
  void keep_solved(int tile, const TileOutcome& outcome, std::vector<Complex>& pixels,
                   const ComplexImage& start);
  void keep(int tile, const TileOutcome& outcome, std::vector<Complex> image,
            std::vector<std::vector<Complex>> planes = {}, std::vector<float> depths = {});

  SolvingJob job_;
  std::shared_ptr<const OpenStack> open_;
  CheckedField checked_;
  TileFactory factory_;
  int first_key_;
  /// Far out of focus, tiles are solved larger than they are kept.
  int growth_;
  TileGrid solved_;
  TileShape shape_;
  PupilModel kept_pupil_;
  /// Multiplexed frames have none.
  std::optional<BlockStage> blocks_;
  /// Those that are still to be solved, and their first guesses while they are.
  std::vector<int> tiles_;
  std::vector<ComplexImage> starts_;
  /// Only for a stack that is not in memory.
  std::unique_ptr<BandReader> reader_;
};

}  // namespace arcfpm
