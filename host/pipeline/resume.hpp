#pragma once

// Whether what an earlier run left behind belongs to this one.

#include "pipeline/field_sink.hpp"
#include "store/journal.hpp"

namespace arcfpm {

/// Tells inputs apart at a glance, by one field or else by the first and the last stack. Each tile also
/// carries the digest of its whole stack.
std::uint32_t glimpse(const DatasetContents& dataset, std::optional<int> position);

/// The summary of an identical run that has already written the output: a job may be requeued after it
/// finished. Refuses the output of another run.
std::optional<ReconstructionSummary> finished_before(const SlideJob& job);

/// Refuses to start over an interrupted run's tiles unasked.
fs::path journal_path(const fs::path& output, const ReconstructionOptions& options);

/// Gives a layout what identifies the run.
void stamp_layout(Layout& layout, const SlideJob& job);

/// The layout of the run that the journal holds, if any. Refuses one that differs from this run.
std::optional<Layout> resumed_layout(const Journal& journal, const SlideJob& job);

/// Whether the frames must be read again to know that they are those of the layout.
bool may_have_changed(const SlideJob& job, const Layout& layout);

/// For a stack whose finished tiles came from other frames. Refuses it unless it can have been scanned again.
void require_replaceable(const Journal& journal, const SlideJob& job);

}  // namespace arcfpm
