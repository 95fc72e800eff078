#pragma once

#include <map>

#include "io/datasets/dataset_contents.hpp"

namespace arcfpm {

/// What the file system says of a data set's files at one moment. It changes whenever one is written.
class InputStamps {
 public:
  /// `dataset` must outlive it.
  explicit InputStamps(const DatasetContents& dataset);

  [[nodiscard]] std::uint32_t checksum() const { return checksum_; }
  /// Refuses a stack whose files have been written, replaced or removed since.
  void require_unchanged(int channel, int position) const;

 private:
  const DatasetContents* dataset_;
  std::map<std::string, std::uint32_t> stamps_;
  std::uint32_t checksum_ = 0;
};

}  // namespace arcfpm
