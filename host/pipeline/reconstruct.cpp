// A slide whose frames are all there.

#include "pipeline/field_sink.hpp"
#include "pipeline/resume.hpp"

namespace arcfpm {

ReconstructionSummary reconstruct_on(const BackendMaker& make_backend, const Dataset& dataset,
                                     const fs::path& output, const ReconstructionOptions& options, Run& run) {
  const InputStamps stamps(dataset.contents());
  const SlideJob job{dataset.contents(), stamps, output, options, run};
  validate(job);
  if (const auto summary = finished_before(job)) {
    run.info(output.string() + " is already complete");
    return *summary;
  }
  const std::unique_ptr<FieldSink> sink = begin_slide(job, make_backend);
  for (const std::string& note : job.dataset.notes) run.warn(note);
  std::vector<int> positions(dataset.info().stage_positions_m.size());
  std::iota(positions.begin(), positions.end(), 0);
  sink->take(positions);
  return sink->finish();
}

ReconstructionSummary reconstruct(const Dataset& dataset, const fs::path& output,
                                  const ReconstructionOptions& options, const Job& job) {
  Run run(job);
  return reconstruct_on({}, dataset, output, options, run);
}

}  // namespace arcfpm
