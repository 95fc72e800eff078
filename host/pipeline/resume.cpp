#include "pipeline/resume.hpp"

#include <libdeflate.h>

#include "io/containers/hdf5.hpp"
#include "pipeline/stack_queue.hpp"
#include "store/tile_record.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// Tells apart the dark and flat frames that stacks share, without reading those of every stack.
std::uint32_t camera_glimpse(const DatasetContents& dataset, Run& run) {
  std::uint32_t sum = 0;
  for (const auto& [name, member] : kCameraFrames) {
    std::vector<CameraFrames> seen(dataset.info.channels.size());
    for (int channel = 0; channel < length(seen); ++channel) seen[channel] = dataset.stacks[channel].*member;
    if (std::ranges::count(seen, dataset.stacks.back().*member) == 0)
      seen.push_back(dataset.stacks.back().*member);
    for (const CameraFrames& frames : seen) sum = digest_of(dataset.mean_of(frames, run), 3 * sum);
  }
  return sum;
}

/// What sets this run apart from the one that stored a layout, or nothing.
std::string change_since(const Json& stored, const DatasetContents& dataset,
                         const ReconstructionOptions& options, Run& run) {
  const Json now{{"version", version()},
                 {"shard", {options.shard_index, options.shard_count}},
                 {"options", result_options(options)},
                 {"dataset", info_to_json(dataset.info)}};
  std::string change = first_difference(Json::parse(dump_json(now)), stored);
  if (!change.empty()) return change;
  if (stored.value("input", Json()) != glimpse(dataset)) return kOtherFrames;
  return stored.contains("camera_frames") && stored["camera_frames"] != camera_glimpse(dataset, run)
             ? kOtherCameraFrames
             : "";
}

/// Reads every stack that an output has a digest of.
bool has_same_frames(const DatasetContents& dataset, const Json& digests, Run& run) {
  StackQueue stacks(dataset, std::nullopt, run);
  for (int i = 0; i < length(dataset.stacks); ++i) {
    if (!digests.contains(std::to_string(i))) continue;
    const auto [position, channel] = std::div(i, length(dataset.info.channels));
    try {
      if (digests[std::to_string(i)] != stacks.open(position, channel).survey.digest) return false;
    } catch (const BlankFrames&) {
      if (digests[std::to_string(i)] != 0) return false;
    }
  }
  return true;
}

fs::path journal_beside(const fs::path& output) { return output.string() + ".tiles"; }

[[noreturn]] void refuse_to_resume(const Journal& journal, const std::string& change) {
  refuse(journal.path(),
         "cannot be resumed, as this run differs in {}; restore that, or pass --overwrite without --resume "
         "to start again",
         change);
}

}  // namespace

std::uint32_t glimpse(const DatasetContents& dataset) {
  std::uint32_t sum = 0;
  for (const StackSource* stack : {&dataset.stacks.front(), &dataset.stacks.back()}) {
    const cv::Mat pixels =
        stack->frames.read(stack->frames.count / 2, cv::Rect(0, 0, 256, 256) & stack->frames.area()).clone();
    sum = libdeflate_crc32(sum, pixels.data, pixels.total() * pixels.elemSize());
  }
  return sum;
}

std::optional<ReconstructionSummary> finished_before(const DatasetContents& dataset, const fs::path& output,
                                                     const ReconstructionOptions& options, Run& run) {
  std::error_code ignored;
  if (!options.resume || options.overwrite || !fs::is_regular_file(output, ignored) || !h5::is_hdf5(output))
    return std::nullopt;
  const h5::Node file = h5::Node::open(output);
  if (!file.has_attribute("layout")) return std::nullopt;
  const Json stored = parse_json(file.text("layout"), output);
  const Layout layout = layout_from_json(stored, output);
  std::string change = change_since(stored, dataset, options, run);
  if (change.empty() && may_have_changed(dataset, InputStamps(dataset), layout)) {
    if (!file.has_attribute("digests")) return std::nullopt;
    if (!has_same_frames(dataset, parse_json(file.text("digests"), output), run)) change = kOtherFrames;
  }
  if (!change.empty())
    refuse(output, "already exists, from a run that differs in {}; choose another name or pass --overwrite",
           change);
  fs::remove(journal_beside(output), ignored);
  const int tiles = layout.shard_start(options.shard_index + 1, options.shard_count) -
                    layout.shard_start(options.shard_index, options.shard_count);
  ReconstructionSummary summary{.pose = layout.pose, .tiles = tiles, .resumed_tiles = tiles};
  if (file.has_attribute("quality"))
    summary.quality = quality_from_json(parse_json(file.text("quality"), output), output);
  return summary;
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

Layout begin_journal(Journal& journal, Layout layout, const DatasetContents& dataset,
                     const InputStamps& stamps, const ReconstructionOptions& options, Run& run) {
  layout.input = glimpse(dataset);
  layout.camera_frames = camera_glimpse(dataset, run);
  for (const StackSource& stack : dataset.stacks) layout.stack_files.push_back(stack.where);
  layout.shard = {options.shard_index, options.shard_count};
  layout.file_stamps = stamps.checksum();
  journal.append(kLayoutKey, {layout_to_json(layout)});
  return layout;
}

std::optional<Layout> resumed_layout(const Journal& journal, const DatasetContents& dataset,
                                     const ReconstructionOptions& options, Run& run) {
  if (!journal.has(kLayoutKey)) return std::nullopt;
  const Json stored = journal.read(kLayoutKey, false).notes;
  if (const std::string change = change_since(stored, dataset, options, run); !change.empty())
    refuse_to_resume(journal, change);
  return layout_from_json(stored, journal.path());
}

bool may_have_changed(const DatasetContents& dataset, const InputStamps& stamps, const Layout& layout) {
  return dataset.files.empty() || layout.file_stamps != stamps.checksum();
}

void require_same_frames(const Journal& journal, int key, std::uint32_t digest) {
  if (read_tile(journal, key, false).digest != digest) refuse_to_resume(journal, kOtherFrames);
}

}  // namespace arcfpm
