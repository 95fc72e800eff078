#pragma once

// Whether what an earlier run left behind belongs to this one.

#include "io/datasets/input_stamps.hpp"
#include "store/journal.hpp"
#include "store/layout.hpp"

namespace arcfpm {

/// Tells inputs apart at a glance. Each tile also carries the digest of its whole stack.
std::uint32_t glimpse(const DatasetContents& dataset);

/// The summary of an identical run that has already written `output`: a job may be requeued after it
/// finished. Refuses the output of another run.
std::optional<ReconstructionSummary> finished_before(const DatasetContents& dataset, const fs::path& output,
                                                     const ReconstructionOptions& options, Run& run);

/// Refuses to start over an interrupted run's tiles unasked.
fs::path journal_path(const fs::path& output, const ReconstructionOptions& options);

/// Stamps a new layout with what identifies the run, and keeps it in the journal.
Layout begin_journal(Journal& journal, Layout layout, const DatasetContents& dataset,
                     const InputStamps& stamps, const ReconstructionOptions& options, Run& run);

/// The layout of the run that the journal holds, if any. Refuses one that differs from this run.
std::optional<Layout> resumed_layout(const Journal& journal, const DatasetContents& dataset,
                                     const ReconstructionOptions& options, Run& run);

/// Whether the frames must be read again to know that they are those of the layout.
bool may_have_changed(const DatasetContents& dataset, const InputStamps& stamps, const Layout& layout);

/// Refuses a finished tile that came from frames with another digest.
void require_same_frames(const Journal& journal, int key, std::uint32_t digest);

}  // namespace arcfpm
