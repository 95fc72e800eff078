#pragma once

#include "field/field_stage.hpp"
#include "pipeline/field_sink.hpp"
#include "pipeline/stack_queue.hpp"

namespace arcfpm {

/// The instrument is settled on one field, and is then checked against each stack.
class FieldChecks {
 public:
  /// The references must outlive it.
  FieldChecks(const SlideJob& job, StackQueue& stacks, Solvers& solvers)
      : job_(job), stacks_(stacks), solvers_(solvers) {}

  /// The same for all fields and shards. Throws BlankFrames.
  Layout layout_from(int position);
  /// May mend the order of the stack's frames, which replaces the one that is open.
  CheckedField checked(const Layout& layout, int position, int channel, bool settles = false);
  Scene scene(const Layering& layering, int position, int channel);

 private:
  /// Whether the user or a comparator has set the geometry.
  [[nodiscard]] bool keeps_geometry() const;
  bool is_empty(const Layout& layout, int position, int channel);

  const SlideJob& job_;
  StackQueue& stacks_;
  Solvers& solvers_;
  /// The stack on which the instrument was checked, by its first key and its digest.
  std::optional<std::pair<std::pair<int, std::uint32_t>, CheckedField>> checked_first_;
};

}  // namespace arcfpm
