// Fields from a folder, as a scanner writes them. It polls, since a cluster's file system sends no events.

#include <thread>

#include "arcfpm/scan.hpp"
#include "io/datasets/rig_file.hpp"
#include "io/datasets/unfilled.hpp"
#include "pipeline/field_watch.hpp"
#include "pipeline/resume.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr double kPollSeconds = 0.05;
/// What a field must have been left alone for, if its files leave it open whether it is whole.
constexpr double kQuietSeconds = 20;
/// The log is told no more often what is awaited.
constexpr double kNoticeSeconds = 10;
/// Enough to fill the workers with small fields.
constexpr int kMostFieldsAtOnce = 8;

class Follower {
 public:
  Follower(const fs::path& rig, fs::path output, ReconstructionOptions options,
           const FollowOptions& following, Run& run)
      : rig_(rig),
        path_(rig),
        output_(std::move(output)),
        options_(std::move(options)),
        following_(following),
        run_(run) {
    rig_.check();
    require_distinct(rig, output_);
    claim_.emplace(output_, options_.overwrite);
    if (!options_.preview) journal_path(output_, options_);
  }

  ReconstructionSummary complete() {
    for (look(false);;) {
      const std::vector<int> whole = whole_fields();
      if (!whole.empty() || has_backlog_) {
        solve(whole);
        // A large tree is not searched again for each field that is known to be there.
        if (since_look_.seconds() > 20 * look_seconds_) look(false);
      } else if (first_awaited() >= 0 || !plan_fault_.empty()) {
        wait();
        look(false);
      } else if (!look(true) && plan_fault_.empty()) {
        break;
      }
    }
    for (const std::string& note : plan_.notes) run_.warn(note);
    return sink_->finish();
  }

 private:
  [[nodiscard]] bool wants(int position) const { return !sink_ || sink_->wants(position); }
  [[nodiscard]] double quiet_needed() const { return std::min(kQuietSeconds, following_.give_up_s / 2); }

  [[nodiscard]] int first_awaited() const {
    for (int position = 0; position < length(watches_); ++position) {
      if (!watches_[position].is_taken() && wants(position)) return position;
    }
    return -1;
  }

  /// Returns whether anything has changed.
  bool look(bool thorough) {
    const Stopwatch clock;
    bool changed = false;
    try {
      plan_ = rig_.plan(true);
      plan_fault_.clear();
    } catch (const InputError& error) {
      changed = std::exchange(plan_fault_, error.what()) != error.what();
    }
    if (!plan_.has_count) {
      refuse(path_,
             "does not say how many fields the scan will have, so its end cannot be told; add a stage table, "
             "or [fields] with a line like: count = 400");
    }
    changed = changed || plan_.fields.size() != watches_.size();
    if (sink_ && plan_.fields.size() != watches_.size() &&
        (options_.shard_count > 0 || plan_.fields.size() < watches_.size()))
      refuse(path_, "the scan had {} fields and now has {}; run it again when that is settled",
             watches_.size(), plan_.fields.size());
    watches_.resize(plan_.fields.size());
    for (int position = 0; position < length(watches_); ++position) {
      if (!watches_[position].look(plan_.fields[position], thorough && wants(position))) continue;
      changed = true;
      if (sink_) sink_->withdraw(position);
    }
    if (sink_) take_places();
    if (changed) silence_ = {};
    look_seconds_ = clock.seconds();
    since_look_ = {};
    return changed;
  }

  void take_places() {
    auto& places = contents_.info.stage_positions_m;
    places.resize(plan_.fields.size());
    contents_.stacks.resize(volume(places.size(), plan_.channels.size()));
    for (int position = 0; position < length(places); ++position) {
      if (!plan_.fields[position].place_m && options_.shard_count > 0)
        refuse(path_,
               "gives a field's place only with its frames, but each shard must know them all; add a stage "
               "table");
      places[position] = plan_.fields[position].place_m.value_or(places[position]);
    }
  }

  /// Opens it into the data set. Throws InputError if it is not whole.
  void open_whole(int position) {
    FieldWatch& watch = watches_[position];
    if (sink_) {
      rig_.open_field(plan_, position, contents_);
    } else {
      contents_ = rig_.begin_with(plan_, position);
      stamps_.emplace(contents_);
    }
    validate_field(contents_, position);
    stamps_->renew(position);
    for (int channel = length(plan_.channels) - 1; channel >= 0; --channel) {
      const StackSource& stack = contents_.stack(channel, position);
      const std::optional<Unfilled> gap = find_unfilled(stack.frames, run_);
      if (!gap || (gap->may_be_dark && watch.quiet_seconds() >= quiet_needed())) continue;
      if (gap->may_be_dark) watch.retry_after_s = quiet_needed();
      refuse(stack.where, "frame {} has zeros where it may not be written yet{}", gap->frame + 1,
             gap->may_be_dark ? "" : "; if they are all that the camera gave, go on without --follow");
    }
  }

  bool is_whole(int position) {
    FieldWatch& watch = watches_[position];
    if (watch.is_taken() || !watch.has_files() || !wants(position)) return false;
    if (!watch.fault.empty() && watch.quiet_seconds() < watch.retry_after_s) return false;
    if (watch.is_mixed() && watch.quiet_seconds() < quiet_needed()) {
      watch.fault = "some of its files are new, and the others may follow";
      return false;
    }
    // Its dark or flat frames are not watched, so it is tried again now and then.
    watch.retry_after_s = watch.quiet_seconds() * 1.5 + 1;
    std::vector<std::string> notes = contents_.notes;
    try {
      open_whole(position);
    } catch (const InputError& error) {
      // What was noted of half a field will not hold for all of it.
      contents_.notes = std::move(notes);
      watch.fault = error.what();
      return false;
    }
    if (watch.look(plan_.fields[position], true)) return false;
    watch.mark_taken();
    return true;
  }

  /// Fields that are scanned again, or share a growing file, must not hold up new ones.
  std::vector<int> whole_fields() {
    std::vector<int> whole;
    if (!plan_fault_.empty()) return whole;
    for (const int position :
         sorted_indices(length(watches_), [&](int i) { return sink_ && sink_->has_solved(i); })) {
      if (length(whole) == kMostFieldsAtOnce || !is_whole(position)) continue;
      whole.push_back(position);
      if (!sink_) begin();
    }
    return whole;
  }

  void begin() {
    validate(contents_.info, path_);
    take_places();
    if (following_.nominal_pose) options_.pose = {.pose = nominal_pose(contents_.info), .method = "nominal"};
    const SlideJob job{contents_, *stamps_, output_, options_, run_, true};
    validate(job);
    claim_.reset();
    sink_ = begin_slide(job);
  }

  void solve(const std::vector<int>& positions) {
    for (const std::string& note : contents_.notes) run_.warn(note);
    has_backlog_ = false;
    try {
      sink_->take(positions);
    } catch (const InputError&) {
      // Only frames that were being written excuse it.
      std::vector<bool> taken(watches_.size());
      for (int position = 0; position < length(taken); ++position)
        taken[position] = watches_[position].is_taken();
      look(true);
      for (int position = 0; position < length(taken); ++position)
        has_backlog_ = has_backlog_ || (taken[position] && !watches_[position].is_taken());
      if (!has_backlog_) throw;
      for (const int position : positions) {
        if (watches_[position].is_taken() && !sink_->has_solved(position)) watches_[position] = {};
      }
    }
    is_waiting_ = false;
    silence_ = {};
  }

  [[nodiscard]] std::string awaited() const {
    if (!plan_fault_.empty()) return "waiting for the scan: " + plan_fault_;
    const int position = first_awaited();
    const std::string& name = plan_.fields[position].name;
    const std::string& fault = watches_[position].fault;
    return fmt::format("waiting for field {}{} of {}: {}", position, name.empty() ? "" : " ('" + name + "')",
                       watches_.size(), fault.empty() ? "it has no files yet" : fault);
  }

  void wait() {
    if (!std::exchange(is_waiting_, true)) {
      run_.stage("wait");
      notice_.clear();
    }
    if (notice_.empty() || (since_notice_.seconds() > kNoticeSeconds && awaited() != notice_)) {
      run_.info(notice_ = awaited());
      since_notice_ = {};
    }
    if (silence_.seconds() > following_.give_up_s) {
      const std::string message =
          fmt::format("no file has changed for {:g} s while {}", following_.give_up_s, awaited());
      run_.warn(message);
      throw Stopped(message);
    }
    for (const Stopwatch slept; slept.seconds() < std::max(kPollSeconds, 2 * look_seconds_);) {
      run_.checkpoint();
      std::this_thread::sleep_for(std::chrono::duration<double>(kPollSeconds / 2));
    }
  }

  RigFile rig_;
  fs::path path_, output_;
  ReconstructionOptions options_;
  FollowOptions following_;
  Run& run_;
  /// Holds the output until there is a sink.
  std::optional<OutputFile> claim_;
  ScanPlan plan_;
  /// Why the files made no plan at the last look.
  std::string plan_fault_;
  std::vector<FieldWatch> watches_;
  /// From the first whole field on.
  DatasetContents contents_;
  std::optional<InputStamps> stamps_;
  std::unique_ptr<FieldSink> sink_;
  /// The sink was interrupted, and may hold fields that it can solve.
  bool has_backlog_ = false;
  bool is_waiting_ = false;
  std::string notice_;
  double look_seconds_ = 0;
  Stopwatch since_look_, since_notice_, silence_;
};

}  // namespace

ReconstructionSummary follow(const fs::path& rig, const fs::path& output,
                             const ReconstructionOptions& options, const FollowOptions& following,
                             const Job& job) {
  if (!(following.give_up_s > 0))
    fail("give_up_s is {}; give the seconds to wait, above 0", following.give_up_s);
  const std::optional<fs::path> file = rig_file_at(rig);
  if (!file)
    refuse(rig,
           "is no rig file, and only the files of one can be followed; write one, or leave --follow out");
  if (std::error_code ignored; options.resume && !options.overwrite && fs::exists(output, ignored)) {
    const Dataset dataset = Dataset::open(rig);
    ReconstructionOptions again = options;
    if (following.nominal_pose) again.pose = {.pose = nominal_pose(dataset.info()), .method = "nominal"};
    return reconstruct(dataset, output, again, job);
  }
  Run run(job);
  return Follower(*file, output, options, following, run).complete();
}

}  // namespace arcfpm
