#include "io/containers/pictures.hpp"

#include "io/containers/limits.hpp"

namespace arcfpm {

Pictures::Pictures(FileList files, const ImageFile& first) : files_(std::move(files)) {
  // Opening every file of a slide would take minutes on a cluster, so each is checked when it is read.
  if (first.count == 1 && open_image(files_[files_.size() - 1]).count == 1) return;
  starts_.push_back(0);
  for (int file = 0; file < files_.size(); ++file) {
    const ImageFile image = file == 0 ? first : open_image(files_[file]);
    require_count(files_[file], "frames or more", starts_.back() + image.count, kMaxPages);
    readers_.push_back(image.read);
    starts_.push_back(starts_.back() + image.count);
  }
}

int Pictures::file_number(int picture) const {
  return starts_.empty() ? picture
                         : static_cast<int>(std::ranges::upper_bound(starts_, picture) - starts_.begin()) - 1;
}

cv::Mat Pictures::read(int picture) const {
  const int file = file_number(picture);
  if (!starts_.empty()) return readers_.at(file)(picture - starts_[file]);
  const ImageFile image = open_image(files_[file]);
  if (image.count != 1)
    refuse(files_[file], "has {} pages where the other files have one; keep the page that is the frame",
           image.count);
  return image.read(0);
}

}  // namespace arcfpm
