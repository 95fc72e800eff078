#include <libdeflate.h>

#include "calibration/checks.hpp"
#include "pipeline/assemble.hpp"
#include "pipeline/backends.hpp"
#include "pipeline/find_pose.hpp"
#include "pipeline/preview.hpp"
#include "pipeline/stack_solver.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

void validate(const ReconstructionOptions& options, const DatasetContents& dataset) {
  const DatasetInfo& info = dataset.info;
  const auto require = [](const char* name, int value, int low, int high) {
    if (value != 0 && (value < low || value > high))
      fail("{} is {}; give {} to {}, or leave it out", name, value, low, high);
  };
  require("iterations", options.iterations, 1, 100000);
  require("tile_size", options.tile_size, 16, 8192);
  require("upsampling", options.upsampling, 1, 32);
  for (const int led : options.skip_leds) require("an LED to skip", led, 0, length(info.led_positions_m) - 1);
  if (options.shard_index < 0 || options.shard_count < 0 || options.shard_count > 1000000 ||
      options.shard_index >= std::max(1, options.shard_count)) {
    fail("there is no shard {}/{}; in I/N, I counts from 0 to N - 1", options.shard_index,
         options.shard_count);
  }
  if (const std::vector<int>& region = options.region; !region.empty()) {
    if (region.size() != 4 || region[0] < 0 || region[1] < 0 || std::min(region[2], region[3]) < 8 ||
        region[2] > info.cols - region[0] || region[3] > info.rows - region[1]) {
      fail(
          "the region must be x,y,width,height inside the frames' {}x{} pixels, and at least 8 wide and high",
          info.cols, info.rows);
    }
  }
  if (options.pose) arcfpm::validate(options.pose->pose, "the pose");
  arcfpm::validate(options.calibration, dataset);
  if (options.pose && !options.calibration.fixed.empty())
    fail("parameters can be fixed only when the pose is calibrated; put their values in the pose instead");
  recipe_of(options);
}

/// Tells inputs apart at a glance. Each tile also carries the digest of its whole stack.
std::uint32_t glimpse(const DatasetContents& dataset) {
  std::uint32_t sum = 0;
  for (const Stack* stack : {&dataset.stacks.front(), &dataset.stacks.back()}) {
    const cv::Mat pixels =
        stack->frames.read(stack->frames.count / 2, cv::Rect(0, 0, 256, 256) & stack->frames.area()).clone();
    sum = libdeflate_crc32(sum, pixels.data, pixels.total() * pixels.elemSize());
  }
  return sum;
}

/// Unchanged files need not be read again to know that they are the same.
std::uint32_t file_stamps(const DatasetContents& dataset) {
  std::uint32_t sum = 0;
  for (const fs::path& file : dataset.files) {
    const std::array<std::int64_t, 2> stamp{static_cast<std::int64_t>(fs::file_size(file)),
                                            fs::last_write_time(file).time_since_epoch().count()};
    sum = libdeflate_crc32(sum, stamp.data(), sizeof stamp);
  }
  return sum;
}

/// What sets this run apart from the one that stored a layout, or nothing.
std::string change_since(const Json& stored, const DatasetContents& dataset,
                         const ReconstructionOptions& options) {
  const Json now{{"version", version()},
                 {"shard", {options.shard_index, options.shard_count}},
                 {"options", result_options(options)},
                 {"dataset", info_to_json(dataset.info)}};
  const std::string change = first_difference(Json::parse(dump_json(now)), stored);
  return change.empty() && stored.value("input", Json()) != glimpse(dataset) ? "the input's frames" : change;
}

fs::path journal_beside(const fs::path& output) { return output.string() + ".tiles"; }

/// A job may be requeued after it has in fact finished.
std::optional<ReconstructionSummary> finished_before(const DatasetContents& dataset, const fs::path& output,
                                                     const ReconstructionOptions& options) {
  std::error_code ignored;
  if (!options.resume || options.overwrite || dataset.files.empty() ||
      !fs::is_regular_file(output, ignored) || !h5::is_hdf5(output))
    return std::nullopt;
  const h5::Node file = h5::Node::open(output);
  if (!file.has_attribute("layout")) return std::nullopt;
  const Json stored = parse_json(file.text("layout"), output);
  const Layout layout = layout_from_json(stored, output);
  if (!change_since(stored, dataset, options).empty() || layout.file_stamps != file_stamps(dataset))
    return std::nullopt;
  fs::remove(journal_beside(output), ignored);
  const int tiles = layout.shard_start(options.shard_index + 1, options.shard_count) -
                    layout.shard_start(options.shard_index, options.shard_count);
  return ReconstructionSummary{.pose = layout.pose, .tiles = tiles, .resumed_tiles = tiles};
}

fs::path journal_path(const fs::path& output, const ReconstructionOptions& options) {
  fs::path path = journal_beside(output);
  if (std::error_code ignored; !options.resume && !options.overwrite && fs::exists(path, ignored)) {
    refuse(path,
           "holds the tiles of an interrupted run; pass --resume to go on from them, or --overwrite to start "
           "again");
  }
  return path;
}

class Reconstruction {
 public:
  Reconstruction(const DatasetContents& dataset, const fs::path& output, const ReconstructionOptions& options,
                 std::unique_ptr<Backend> backend, Run& run)
      : dataset_(dataset),
        options_(options),
        run_(run),
        backend_(std::move(backend)),
        output_(output, options.overwrite),
        journal_path_(journal_path(output, options)),
        journal_(journal_path_, options.resume) {}

  ReconstructionSummary complete() {
    for (const std::string& note : dataset_.notes) run_.warn(note);
    settle_layout();
    summary_ = {.pose = layout_.pose, .backend = backend_->name(), .resumed_tiles = journal_.tile_count()};
    if (summary_.resumed_tiles > 0)
      run_.info(fmt::format("resuming with {} finished tiles", summary_.resumed_tiles));
    for (int position = 0; position < layout_.positions(); ++position) {
      for (int channel = 0; channel < layout_.channels(); ++channel) solve(position, channel);
    }
    open_.reset();
    Provenance provenance{dataset_.path.filename().string(), backend_->name()};
    if (options_.shard_count > 0) {
      absorb(provenance, provenance_to_json({.warnings = run_.warnings(), .seconds = run_.seconds()}));
      write_shard(journal_, layout_, provenance, output_.partial(), run_);
    } else {
      assemble(journal_, layout_, provenance, output_.partial(), run_);
    }
    output_.commit();
    journal_.discard();
    summary_.seconds = run_.seconds();
    summary_.warnings = run_.warnings();
    return summary_;
  }

 private:
  const OpenStack& open(int position, int channel) {
    if (!open_ || open_->position != position || open_->channel != channel) {
      open_.reset();
      open_.emplace(dataset_, position, channel, output_.folder(), run_);
    }
    return *open_;
  }

  PoseEstimate pose() {
    if (options_.pose) {
      PoseEstimate given = *options_.pose;
      if (options_.calibration.flip) given.pose = flipped(given.pose);
      return given;
    }
    const OpenStack& stack = open(options_.calibration.position, options_.calibration.channel);
    try {
      return find_pose(stack.stack, stack.survey, stack.microscope, options_.calibration, run_);
    } catch (const CalibrationError& error) {
      run_.warn(fmt::format("no pose could be estimated ({}); going on with the nominal pose", error.what()));
      return stated_pose(stack.microscope, options_.calibration);
    }
  }

  [[noreturn]] void refuse_to_resume(const std::string& change) const {
    refuse(journal_path_,
           "cannot be resumed, as this run differs in {}; restore that, or pass --overwrite without --resume "
           "to start again",
           change);
  }

  void settle_layout() {
    if (!journal_.has(kLayoutKey)) {
      layout_ = make_layout(dataset_.info, pose(), options_);
      layout_.input = glimpse(dataset_);
      layout_.shard = {options_.shard_index, options_.shard_count};
      layout_.file_stamps = file_stamps(dataset_);
      journal_.append(kLayoutKey, {layout_to_json(layout_)});
      return;
    }
    const Json stored = journal_.read(kLayoutKey, false).notes;
    if (const std::string change = change_since(stored, dataset_, options_); !change.empty())
      refuse_to_resume(change);
    layout_ = layout_from_json(stored, journal_path_);
    files_touched_ = dataset_.files.empty() || layout_.file_stamps != file_stamps(dataset_);
    for (const std::string& warning : layout_.pose.warnings) run_.warn(warning);
  }

  void solve(int position, int channel) {
    const int first_key = layout_.first_key(position, channel);
    const int begin = std::max(first_key, layout_.shard_start(options_.shard_index, options_.shard_count));
    const int end = std::min(first_key + layout_.grid.count(),
                             layout_.shard_start(options_.shard_index + 1, options_.shard_count));
    std::vector<int> pending;
    std::optional<int> finished_key;
    for (int key = begin; key < end; ++key, ++summary_.tiles) {
      if (journal_.has(key)) {
        finished_key = key;
      } else {
        pending.push_back(key - first_key);
      }
    }
    if (pending.empty() && !(finished_key && files_touched_)) return;
    if (dataset_.stacks.size() > 1)
      run_.info(fmt::format("position {} of {}, channel {} of {}", position + 1, layout_.positions(),
                            channel + 1, layout_.channels()));
    const OpenStack& stack = open(position, channel);
    if (finished_key && journal_.read(*finished_key, false).notes.at("digest") != stack.survey.digest)
      refuse_to_resume("the input's frames");
    if (pending.empty()) return;

    const Pose& pose = layout_.pose.pose;
    for (const std::string& finding : check_data(stack.stack, stack.survey, stack.microscope, pose))
      run_.warn(finding);
    if (begin == 0 && !journal_.has(kPreviewKey)) {
      journal_.append(kPreviewKey, {preview_to_json(make_preview(stack.stack, stack.survey, stack.microscope,
                                                                 pose, layout_.grid.area))});
    }
    solve_stack(stack, layout_, pending, options_, *backend_, journal_, summary_, run_);
  }

  const DatasetContents& dataset_;
  const ReconstructionOptions& options_;
  Run& run_;
  std::unique_ptr<Backend> backend_;
  OutputFile output_;
  fs::path journal_path_;
  Journal journal_;
  Layout layout_;
  std::optional<OpenStack> open_;
  bool files_touched_ = false;
  ReconstructionSummary summary_;
};

}  // namespace

ReconstructionSummary reconstruct_on(const std::function<std::unique_ptr<Backend>()>& make_backend,
                                     const Dataset& dataset, const fs::path& output,
                                     const ReconstructionOptions& options, Run& run) {
  validate(options, dataset.contents());
  for (const fs::path& input : dataset.contents().files) require_distinct(input, output);
  if (const auto summary = finished_before(dataset.contents(), output, options)) {
    run.info(output.string() + " is already complete");
    return *summary;
  }
  return Reconstruction(dataset.contents(), output, options, make_backend(), run).complete();
}

ReconstructionSummary reconstruct(const Dataset& dataset, const fs::path& output,
                                  const ReconstructionOptions& options, const Job& job) {
  Run run(job);
  return reconstruct_on([&] { return choose_backend(options.backend, run); }, dataset, output, options, run);
}

}  // namespace arcfpm
