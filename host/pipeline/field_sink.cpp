#include "pipeline/field_sink.hpp"

#include "pipeline/validation.hpp"
#include "stitch/verdict.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"

namespace arcfpm {
namespace {

/// A device may get one size of transform wrong and no other.
Exercise like_the_job(const DatasetInfo& info, const ReconstructionOptions& options) {
  const Layout layout = make_layout(info, options.pose.value_or(PoseEstimate{nominal_pose(info)}), options);
  const double cutoff = Microscope(info, 0).cutoff();
  return {.cutoff = cutoff,
          .camera_size = std::min(layout.grid.size, largest_tile(cutoff, kMaxGrid / 2)),
          .upsampling = layout.upsampling,
          .tiles = 2,
          .modes = info.patterns.empty() ? 1 : 3};
}

}  // namespace

void validate(const SlideJob& job) {
  validate(job.options, job.dataset);
  job.dataset.require_no_input(job.output);
}

std::unique_ptr<FieldSink> begin_slide(const SlideJob& job, const BackendMaker& make_backend) {
  if (job.options.preview) return begin_preview(job);
  return begin_reconstruction(
      job, make_backend
               ? make_backend()
               : choose_backend(job.options.backend, job.run, like_the_job(job.dataset.info, job.options)));
}

void catch_up(Layout& layout, const DatasetContents& dataset) {
  layout.info.stage_positions_m = dataset.info.stage_positions_m;
  layout.stack_files.resize(dataset.stacks.size());
  for (int i = 0; i < length(dataset.stacks); ++i) {
    if (!dataset.stacks[i].where.empty()) layout.stack_files[i] = dataset.stacks[i].where;
  }
}

FieldReport report_field(const SlideJob& job, const TileStore& store, const Layout& layout, int position,
                         bool is_repeat) {
  if (layout.positions() == 1 && !job.is_live && !job.options.on_field) return {};
  FieldReport report = judge_field(store, layout, position);
  if (position < length(job.dataset.position_names)) report.name = job.dataset.position_names[position];
  report.is_repeat = is_repeat;
  if (!layout.is_preview()) {
    job.run.info(fmt::format("field {}{}{} is {}{}", position,
                             report.name.empty() ? "" : " ('" + report.name + "')",
                             is_repeat ? ", solved again," : "", name_of(report.verdict),
                             report.reasons.empty() ? "" : ": " + report.reasons[0]));
  }
  if (job.options.on_field) job.options.on_field(report);
  return report;
}

std::string to_json_line(const FieldReport& report) {
  return dump_json({{"position", report.position},
                    {"name", report.name},
                    {"stage_m", report.stage_m},
                    {"verdict", name_of(report.verdict)},
                    {"reasons", report.reasons},
                    {"focus_m", report.focus_m ? Json(*report.focus_m) : Json()},
                    {"is_repeat", report.is_repeat},
                    {"amplitude_verdict", name_of(report.amplitude_verdict)},
                    {"phase_verdict", name_of(report.phase_verdict)}});
}

}  // namespace arcfpm
