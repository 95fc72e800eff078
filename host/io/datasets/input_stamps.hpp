#pragma once

#include <map>

#include "io/datasets/dataset_contents.hpp"

namespace arcfpm {

/// What the file system says of a file, which changes whenever that is written. 0 if there is none.
std::uint32_t stamp_of(const std::filesystem::path& file);

/// The stamps of a data set's files at one moment.
class InputStamps {
 public:
  /// `dataset` must outlive it.
  explicit InputStamps(const DatasetContents& dataset);

  /// Of those that it began with.
  [[nodiscard]] std::uint32_t checksum() const { return checksum_; }
  /// For a field that has been opened since.
  void renew(int position);
  /// Refuses a stack whose files have been written, replaced or removed since.
  void require_unchanged(int channel, int position) const;

 private:
  const std::vector<std::uint32_t>& take(const FileList& files);

  const DatasetContents* dataset_;
  FileList common_;
  std::map<const void*, std::vector<std::uint32_t>> stamps_;
  std::uint32_t checksum_ = 0;
};

}  // namespace arcfpm
