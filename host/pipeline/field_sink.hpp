#pragma once

#include "io/datasets/input_stamps.hpp"
#include "pipeline/backends.hpp"
#include "store/layout.hpp"
#include "store/tile_store.hpp"

namespace arcfpm {

/// The references must outlive a sink.
struct SlideJob {
  const DatasetContents& dataset;
  const InputStamps& stamps;
  std::filesystem::path output;
  const ReconstructionOptions& options;
  Run& run;
  /// The data set gains and changes fields between calls.
  bool is_live = false;
};

/// Makes a result of a slide's fields, in whatever order they come.
class FieldSink {
 public:
  FieldSink() = default;
  FieldSink(const FieldSink&) = delete;
  FieldSink& operator=(const FieldSink&) = delete;
  virtual ~FieldSink() = default;

  /// A shard needs only some.
  [[nodiscard]] virtual bool wants(int /*position*/) const { return true; }
  /// Whether all of a field's tiles are there, from this run or an earlier one.
  [[nodiscard]] virtual bool has_solved(int position) const = 0;
  /// Fields whose stacks are whole. Those that it cannot solve yet must stay readable.
  virtual void take(const std::vector<int>& positions) = 0;
  /// For a field that is no longer whole. It must be taken again.
  virtual void withdraw(int /*position*/) {}
  virtual ReconstructionSummary finish() = 0;
};

/// Refuses options and an output that do not suit the data set.
void validate(const SlideJob& job);
/// A preview's or a reconstruction's, as the options say. The back end is chosen unless a maker is given.
std::unique_ptr<FieldSink> begin_slide(const SlideJob& job, const BackendMaker& make_backend = {});
std::unique_ptr<FieldSink> begin_preview(const SlideJob& job);
std::unique_ptr<FieldSink> begin_reconstruction(const SlideJob& job, std::unique_ptr<Backend> backend);

/// Brings in the places and the names of the fields that have come since.
void catch_up(Layout& layout, const DatasetContents& dataset);
/// To the log and to the options' on_field.
FieldReport report_field(const SlideJob& job, const TileStore& store, const Layout& layout, int position,
                         bool is_repeat);

}  // namespace arcfpm
