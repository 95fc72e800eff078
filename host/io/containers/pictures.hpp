#pragma once

#include "io/containers/file_list.hpp"
#include "io/containers/image_file.hpp"

namespace arcfpm {

/// The pictures of several files, in order.
class Pictures {
 public:
  /// `first` is the first file, opened.
  Pictures(FileList files, const ImageFile& first);

  [[nodiscard]] const FileList& files() const { return files_; }
  [[nodiscard]] int count() const { return starts_.empty() ? files_.size() : starts_.back(); }
  [[nodiscard]] std::filesystem::path file_of(int picture) const { return files_[file_number(picture)]; }
  [[nodiscard]] cv::Mat read(int picture) const;

 private:
  [[nodiscard]] int file_number(int picture) const;

  FileList files_;
  /// Unless each file has one page: by file, its reader and its first picture; and then the count.
  std::vector<std::function<cv::Mat(int page)>> readers_;
  std::vector<int> starts_;
};

}  // namespace arcfpm
