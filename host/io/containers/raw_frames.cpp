#include "io/containers/raw_frames.hpp"

#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

FrameSource raw_frames(std::shared_ptr<const File> file, std::uint64_t offset, int count, cv::Size size,
                       int stored_depth) {
  const std::uint64_t row_bytes = volume(size.width, CV_ELEM_SIZE1(stored_depth));
  const std::uint64_t needed = offset + volume(row_bytes, size.height, count);
  if (file->size() < needed) {
    refuse(file->path(), "is truncated: its frames need {} bytes and it has {}; copy it again", needed,
           file->size());
  }
  FrameSource source{count, size, stored_depth == CV_8U || stored_depth == CV_16U ? stored_depth : CV_32F};
  source.read = [=, file = std::move(file)](int frame, const cv::Rect& area) {
    // One read of whole rows is far cheaper than a read per row, above all on a network file system.
    cv::Mat rows(area.height, size.width, stored_depth);
    file->read(offset + (volume(frame, size.height) + area.y) * row_bytes, rows.data,
               area.height * row_bytes);
    return with_frame_depth(area.width == size.width ? rows : rows.colRange(area.x, area.br().x).clone());
  };
  return source;
}

}  // namespace arcfpm
