#include "io/datasets/input_stamps.hpp"

#include <libdeflate.h>
#include <sys/stat.h>

#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {

/// Copying tools set the time of modification back, but not that of the last change.
std::uint32_t stamp_of(const fs::path& file) {
  struct stat status {};
  if (stat(file.c_str(), &status) != 0) return 0;
  const std::array<std::int64_t, 5> facts{status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec,
                                          status.st_ctim.tv_sec, status.st_ctim.tv_nsec};
  return libdeflate_crc32(0, facts.data(), sizeof facts);
}

InputStamps::InputStamps(const DatasetContents& dataset) : dataset_(&dataset), common_(dataset.files) {
  const auto add = [&](const FileList& files) {
    if (stamps_.contains(files.identity())) return;
    for (const std::uint32_t stamp : take(files))
      checksum_ = libdeflate_crc32(checksum_, &stamp, sizeof stamp);
  };
  add(common_);
  for (const StackSource& stack : dataset.stacks) std::ranges::for_each(stack.files, add);
}

const std::vector<std::uint32_t>& InputStamps::take(const FileList& files) {
  std::vector<std::uint32_t>& stamps = stamps_[files.identity()];
  stamps.resize(files.size());
  for (int i = 0; i < files.size(); ++i) stamps[i] = stamp_of(files[i]);
  return stamps;
}

void InputStamps::renew(int position) {
  for (int channel = 0; channel < length(dataset_->info.channels); ++channel) {
    for (const FileList& files : dataset_->stack(channel, position).files) take(files);
  }
}

void InputStamps::require_unchanged(int channel, int position) const {
  const std::vector<FileList>& own = dataset_->stack(channel, position).files;
  for (const FileList& files : own.empty() ? std::vector{common_} : own) {
    for (int i = 0; i < files.size(); ++i) {
      if (stamp_of(files[i]) == stamps_.at(files.identity()).at(i)) continue;
      refuse(files[i], "{}",
             about(dataset_->name_of(channel, position),
                   "has changed since this job began, and old and new frames could be mixed; run "
                   "the job again once nothing writes to it"));
    }
  }
}

}  // namespace arcfpm
