#include "pipeline/resume.hpp"

#include <libdeflate.h>

#include "io/containers/hdf5.hpp"
#include "store/tile_record.hpp"
#include "support/fail.hpp"

namespace arcfpm {
namespace {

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

[[noreturn]] void refuse_to_resume(const Journal& journal, const std::string& change) {
  refuse(journal.path(),
         "cannot be resumed, as this run differs in {}; restore that, or pass --overwrite without --resume "
         "to start again",
         change);
}

}  // namespace

std::uint32_t glimpse(const DatasetContents& dataset) {
  std::uint32_t sum = 0;
  for (const Stack* stack : {&dataset.stacks.front(), &dataset.stacks.back()}) {
    const cv::Mat pixels =
        stack->frames.read(stack->frames.count / 2, cv::Rect(0, 0, 256, 256) & stack->frames.area()).clone();
    sum = libdeflate_crc32(sum, pixels.data, pixels.total() * pixels.elemSize());
  }
  return sum;
}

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
                     const ReconstructionOptions& options) {
  layout.input = glimpse(dataset);
  layout.shard = {options.shard_index, options.shard_count};
  layout.file_stamps = file_stamps(dataset);
  journal.append(kLayoutKey, {layout_to_json(layout)});
  return layout;
}

std::optional<Layout> resumed_layout(const Journal& journal, const DatasetContents& dataset,
                                     const ReconstructionOptions& options) {
  if (!journal.has(kLayoutKey)) return std::nullopt;
  const Json stored = journal.read(kLayoutKey, false).notes;
  if (const std::string change = change_since(stored, dataset, options); !change.empty())
    refuse_to_resume(journal, change);
  return layout_from_json(stored, journal.path());
}

bool may_have_changed(const DatasetContents& dataset, const Layout& layout) {
  return dataset.files.empty() || layout.file_stamps != file_stamps(dataset);
}

void require_same_frames(const Journal& journal, int key, std::uint32_t digest) {
  if (read_tile(journal, key, false).digest != digest) refuse_to_resume(journal, "the input's frames");
}

}  // namespace arcfpm
