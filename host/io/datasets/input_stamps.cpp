#include "io/datasets/input_stamps.hpp"

#include <libdeflate.h>
#include <sys/stat.h>

#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// Copying tools set the time of modification back, but not that of the last change.
std::uint32_t stamp_of(const fs::path& file) {
  struct stat status {};
  if (stat(file.c_str(), &status) != 0) return 0;
  const std::array<std::int64_t, 5> facts{status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec,
                                          status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
  return libdeflate_crc32(0, facts.data(), sizeof facts);
}

}  // namespace

InputStamps::InputStamps(const DatasetContents& dataset) : dataset_(&dataset) {
  for (const fs::path& file : dataset.files) {
    const auto [entry, is_new] = stamps_.try_emplace(file.string());
    if (is_new) entry->second = stamp_of(file);
    checksum_ = libdeflate_crc32(checksum_, &entry->second, sizeof entry->second);
  }
}

void InputStamps::require_unchanged(int channel, int position) const {
  const std::vector<fs::path>& own = dataset_->stack(channel, position).files;
  for (const fs::path& file : own.empty() ? dataset_->files : own) {
    if (stamp_of(file) == stamps_.at(file.string())) continue;
    refuse(file, "{}",
           about(dataset_->name_of(channel, position),
                 "has changed since this job began, and old and new frames could be mixed; run "
                 "the job again once nothing writes to it"));
  }
}

}  // namespace arcfpm
