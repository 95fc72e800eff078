#pragma once

#include "io/containers/hdf5.hpp"
#include "io/datasets/dataset_contents.hpp"

namespace arcfpm {

/// Writes the arcfpm data set layout, a frame at a time and from any thread.
class DatasetWriter {
 public:
  DatasetWriter(const std::filesystem::path& path, const DatasetInfo& info, h5::Type type);

  void write_frame(int position, int channel, int led, const cv::Mat& pixels) const;
  [[nodiscard]] const h5::Node& file() const { return file_; }

 private:
  h5::Node file_;
  h5::Type type_;
  h5::Shape shape_;
  h5::Node frames_;
};

DatasetContents read_hdf5_dataset(const h5::Node& file);

/// Wavelengths and names, as data sets and results both store them.
void write_channels(const h5::Node& file, const std::vector<Channel>& channels);
std::vector<Channel> read_channels(const h5::Node& file);

}  // namespace arcfpm
