// A reconstruction from end to end: read, survey, calibrate, learn, solve, stitch, write.

#include "pipeline/backends.hpp"
#include "pipeline/calibration.hpp"
#include "pipeline/resume.hpp"
#include "pipeline/stack_group.hpp"
#include "pipeline/stack_queue.hpp"
#include "pipeline/validation.hpp"
#include "propose/candidates.hpp"
#include "stitch/assemble.hpp"
#include "store/preview.hpp"
#include "store/shard_file.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

class Reconstruction {
 public:
  Reconstruction(const DatasetContents& dataset, const fs::path& output, const ReconstructionOptions& options,
                 std::unique_ptr<Backend> backend, Run& run)
      : dataset_(dataset),
        options_(options),
        run_(run),
        backend_(std::move(backend)),
        output_(output, options.overwrite),
        journal_(journal_path(output, options), options.resume) {}

  ReconstructionSummary complete() {
    for (const std::string& note : dataset_.notes) run_.warn(note);
    try {
      calibrate_or_resume();
      StackGroup group({layout_, options_, journal_, *solvers_, run_}, summary_);
      for (int position = 0; position < layout_.positions(); ++position) {
        for (int channel = 0; channel < layout_.channels(); ++channel) {
          settle_journal();
          check_and_add(position, channel, group);
        }
      }
      group.solve();
    } catch (...) {
      settle_journal();
      throw;
    }
    settle_journal();
    stitch_and_write();
    summary_.seconds = run_.seconds();
    summary_.warnings = run_.warnings();
    return summary_;
  }

 private:
  /// Takes back what was solved since the last call, if its frames changed meanwhile.
  void settle_journal() {
    try {
      stacks_.require_unchanged();
    } catch (const InputError&) {
      journal_.roll_back(settled_);
      throw;
    }
    settled_ = journal_.mark();
  }

  Scene scene(int position, int channel) {
    const OpenStack& open = stacks_.open(position, channel);
    return {open.stack,
            open.survey,
            open.microscope,
            *solvers_,
            run_,
            area_of(dataset_.info, options_),
            recipe_of(options_),
            options_.skip_leds};
  }

  /// Whether the user or a comparator has set the geometry.
  [[nodiscard]] bool keeps_geometry() const {
    return options_.pose ? !channel_of(*options_.pose, dataset_.info, 0).instrument
                         : options_.calibration.method != CalibrationMethod::automatic;
  }

  bool is_empty(const Layout& layout, int position, int channel) {
    const Survey& survey = stacks_.open(position, channel).survey;
    const Illumination light = illumination_of(dataset_.info, channel, layout.pose);
    std::atomic<bool> empty = true;
    parallel_for(layout.grid.count(), [&](int tile) {
      if (empty && !is_left_empty(survey, light, layout.grid.tile(tile), options_)) empty = false;
    });
    return empty;
  }

  CheckedField checked(const Layout& layout, int position, int channel) {
    Scene seen = scene(position, channel);
    seen.follows_a_lead = layout.lead && position != layout.lead;
    const PoseEstimate known = channel_of(layout.pose, dataset_.info, channel);
    const Instrument instrument = instrument_of(known, seen.stated);
    CheckedField unchecked{instrument, seen.factory(instrument).first_guess()};
    if (is_linear(instrument.light, options_)) {
      unchecked.quality.resolution_m = 1e-3 * seen.stated.wavelength_mm / instrument.light.synthetic_na();
      return unchecked;
    }
    unchecked.is_empty = is_empty(layout, position, channel);
    if (unchecked.is_empty) return unchecked;
    const Geometry geometry = keeps_geometry()                ? Geometry::given
                              : position == layout.learned_at ? Geometry::learned_here
                                                              : Geometry::learned;
    return check_field(seen, known, geometry, layout.grid, options_.calibration);
  }

  /// The instrument is settled on one field, and is then the same for all fields and shards.
  Layout layout_from(int position) {
    const SceneOf scene_of = [&](int channel) { return scene(position, channel); };
    const int channels = length(dataset_.info.channels);
    const CalibrationOptions& calibration = options_.calibration;
    const auto planned = [&](const PoseEstimate& pose, std::optional<int> learned_at) {
      // An impossible pose is refused before anything is solved under it.
      Layout layout = make_layout(dataset_.info, pose, options_);
      layout.pose = with_instruments(pose, dataset_.info, scene_of);
      layout.learned_at = learned_at;
      if (layout.positions() > 1 && !is_empty(layout, position, calibration.channel)) layout.lead = position;
      return layout;
    };
    if (!options_.pose) {
      try {
        return planned(learn_channels(channels, scene_of, calibration, run_), position);
      } catch (const CalibrationError& error) {
        run_.warn(
            fmt::format("no pose could be estimated ({}); going on with the nominal pose", error.what()));
        return planned(stated_pose({dataset_.info, calibration.channel}, calibration), position);
      }
    }
    Layout saved = planned(calibration.flip ? flipped_estimate(*options_.pose) : *options_.pose, {});
    if (keeps_geometry()) return saved;
    const CheckedField first = checked(saved, position, calibration.channel);
    if (first.relearned)
      return planned(with_other_channels(*first.relearned, channels, scene_of, calibration), position);
    checked_first_.emplace(saved.first_key(position, calibration.channel), first);
    return saved;
  }

  void calibrate_or_resume() {
    if (const auto resumed = resumed_layout(journal_, dataset_, options_, run_)) {
      layout_ = *resumed;
      recheck_frames_ = may_have_changed(dataset_, stacks_.stamps, layout_);
      for (const std::string& warning : layout_.pose.warnings) run_.warn(warning);
      if (journal_.has(kWarningsKey)) {
        for (const Json& warning : journal_.read(kWarningsKey, false).notes) run_.warn(warning);
      }
    } else {
      at_first_lit_field(fields_to_learn_from(dataset_, options_.calibration),
                         [&](int position) { layout_ = layout_from(position); });
      layout_ = begin_journal(journal_, layout_, dataset_, stacks_.stamps, options_, run_);
    }
    summary_ = {.pose = layout_.pose, .backend = backend_->name(), .resumed_tiles = journal_.tile_count()};
    if (summary_.resumed_tiles > 0)
      run_.info(fmt::format("resuming with {} finished tiles", summary_.resumed_tiles));
  }

  void check_and_add(int position, int channel, StackGroup& group) {
    const int first_key = layout_.first_key(position, channel);
    std::vector<int> pending;
    std::optional<int> finished_key;
    for (const int tile : layout_.own_tiles(position, channel)) {
      ++summary_.tiles;
      if (journal_.has(first_key + tile)) {
        finished_key = first_key + tile;
      } else {
        pending.push_back(tile);
      }
    }
    if (pending.empty() && !(finished_key && recheck_frames_)) return;
    if (dataset_.stacks.size() > 1)
      run_.info(fmt::format("stack {} of {}: {}", position * layout_.channels() + channel + 1,
                            dataset_.stacks.size(), dataset_.name_of(channel, position)));
    const Illumination light = illumination_of(dataset_.info, channel, layout_.pose);
    try {
      stacks_.open(position, channel);
    } catch (const BlankFrames&) {
      if (layout_.positions() == 1) throw;
      if (finished_key) require_same_frames(journal_, *finished_key, 0);
      run_.warn(dataset_.name_of(channel, position), kBlackStack);
      journal_.append(kWarningsKey, {run_.warnings()});
      return leave_out_stack(light, layout_, first_key, pending, journal_);
    }
    const OpenStack& stack = stacks_.open(position, channel);
    if (finished_key) require_same_frames(journal_, *finished_key, stack.survey.digest);
    if (pending.empty()) return;

    read_ahead_of(position, channel);
    const bool is_checked = checked_first_ && checked_first_->first == first_key;
    const auto add = [&] {
      group.add(stacks_.shared(), scene(position, channel),
                is_checked ? checked_first_->second : checked(layout_, position, channel), pending);
    };
    const auto keep_preview = [&] {
      if (first_key > 0 || layout_.own_tiles(0, 0).front() > 0 || journal_.has(kPreviewKey)) return;
      journal_.append(kPreviewKey,
                      {preview_to_json(make_preview(stack.stack, stack.survey, light, layout_.grid.area))});
    };
    side_by_side({add, keep_preview});
    if (group.is_full()) group.solve();
  }

  void read_ahead_of(int position, int channel) {
    const int next = position * layout_.channels() + channel + 1;
    if (next == length(dataset_.stacks)) return;
    const auto [at, of] = std::div(next, layout_.channels());
    if (std::ranges::any_of(layout_.own_tiles(at, of),
                            [&](int tile) { return !journal_.has(next * layout_.grid.count() + tile); }))
      stacks_.read_ahead(at, of);
  }

  /// A shard keeps its tiles apart, for merge().
  void stitch_and_write() {
    stacks_.close();
    solvers_.reset();
    Provenance provenance{dataset_.path.filename().string(), backend_->name()};
    if (options_.shard_count > 0) {
      absorb(provenance, provenance_to_json({.warnings = run_.warnings(), .seconds = run_.seconds()}));
      write_shard(journal_, layout_, provenance, output_.partial(), run_);
    } else {
      summary_.quality = assemble(journal_, layout_, provenance, output_.partial(), run_);
    }
    output_.commit();
    journal_.discard();
  }

  const DatasetContents& dataset_;
  const ReconstructionOptions& options_;
  Run& run_;
  std::unique_ptr<Backend> backend_;
  OutputFile output_;
  Journal journal_;
  std::uint64_t settled_ = journal_.mark();
  Layout layout_;
  StackQueue stacks_{dataset_, output_.folder(), run_};
  std::unique_ptr<Solvers> solvers_ =
      std::make_unique<Solvers>(*backend_, MemoryPlan(run_.memory_bytes()).solvers, run_);
  /// The field on which a saved instrument was checked, by its first key.
  std::optional<std::pair<int, CheckedField>> checked_first_;
  bool recheck_frames_ = false;
  ReconstructionSummary summary_;
};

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

ReconstructionSummary reconstruct_on(const std::function<std::unique_ptr<Backend>()>& make_backend,
                                     const Dataset& dataset, const fs::path& output,
                                     const ReconstructionOptions& options, Run& run) {
  validate(options, dataset.contents());
  for (const fs::path& input : dataset.contents().files) require_distinct(input, output);
  if (const auto summary = finished_before(dataset.contents(), output, options, run)) {
    run.info(output.string() + " is already complete");
    return *summary;
  }
  return Reconstruction(dataset.contents(), output, options, make_backend(), run).complete();
}

ReconstructionSummary reconstruct(const Dataset& dataset, const fs::path& output,
                                  const ReconstructionOptions& options, const Job& job) {
  Run run(job);
  return reconstruct_on(
      [&] { return choose_backend(options.backend, run, like_the_job(dataset.info(), options)); }, dataset,
      output, options, run);
}

}  // namespace arcfpm
