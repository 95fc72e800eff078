#pragma once

#include <list>
#include <mutex>

#include "arcfpm/dataset.hpp"
#include "report/tile_maps.hpp"

namespace arcfpm {

/// What the microscope shows without any computing: each field's most central brightfield frame, in its place
/// on the result.
class RawPicture {
 public:
  /// Throws InputError if the result was not made from the data set. `maps` must outlive it.
  RawPicture(Dataset dataset, const TileMaps& maps, Run& run);

  /// As ResultFile::reduced() gives the amplitude. From any thread.
  [[nodiscard]] cv::Mat1f amplitude(int channel, int level, const cv::Rect& part) const;

 private:
  /// Position, channel, and camera pixels to a side of a bin.
  using Key = std::array<int, 3>;
  [[nodiscard]] cv::Mat1b binned_field(const Key& key) const;

  Dataset dataset_;
  const TileMaps* maps_;
  Run* run_;
  /// By channel.
  std::vector<int> frames_;
  mutable std::mutex mutex_;
  /// The most recently used first.
  mutable std::list<std::pair<Key, cv::Mat1b>> kept_;
};

}  // namespace arcfpm
