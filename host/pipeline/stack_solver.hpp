#pragma once

#include "field/field_stage.hpp"
#include "store/journal.hpp"
#include "store/layout.hpp"

namespace arcfpm {

/// How the job's memory is divided. The rest is left for the libraries, the survey and the allocator.
struct MemoryPlan {
  explicit MemoryPlan(double total_bytes)
      : staging(0.4 * total_bytes), band(0.18 * total_bytes), solvers(0.2 * total_bytes) {}

  /// For the rows that two bands share. A stack in memory has nothing to gain.
  [[nodiscard]] double seams(const FrameSource& frames) const {
    return frames.count * frames.frame_bytes() <= staging ? 0 : band / 2;
  }

  /// A stack that fits is kept in memory; otherwise two bands of it are.
  double staging;
  double band;
  double solvers;
};

/// A stack that is ready to be solved.
struct OpenStack {
  OpenStack(const DatasetContents& dataset, int position, int channel,
            const std::optional<fs::path>& scratch_folder, Run& run);

  int position, channel;
  Stack stack;
  Microscope microscope;
  Survey survey;
};

/// Fills `tiles` of a stack that has no light with black ones.
void leave_out_stack(const Illumination& light, const Layout& layout, int first_key,
                     const std::vector<int>& tiles, Journal& journal);

/// Whether a job takes the linear solution alone.
inline bool is_linear(const Illumination& light, const ReconstructionOptions& options) {
  return light.is_dense_brightfield() && options.iterations == 0;
}

/// Solves `tiles` of the grid into the journal, and adds their counts to `summary`.
void solve_stack(const OpenStack& open, const Scene& scene, CheckedField checked, const Layout& layout,
                 const std::vector<int>& tiles, const ReconstructionOptions& options, Journal& journal,
                 ReconstructionSummary& summary);

}  // namespace arcfpm
