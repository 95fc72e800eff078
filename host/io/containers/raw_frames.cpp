#include "io/containers/raw_frames.hpp"

#include "support/fail.hpp"
#include "support/numbers.hpp"

namespace arcfpm {

FrameSource raw_frames(std::shared_ptr<const File> file, std::uint64_t offset, int count, cv::Size size,
                       const SampleType& type) {
  const std::uint64_t row_bytes = volume(size.width, type.bytes);
  const std::uint64_t frames_bytes = volume(row_bytes, size.height, count);
  if (offset > file->size() || file->size() - offset < frames_bytes) {
    refuse(file->path(), "is truncated: its frames need {} bytes and it has {}; copy it again",
           offset + frames_bytes, file->size());
  }
  FrameSource source{count, size, type.frame_depth()};
  source.read = [=, file = std::move(file)](int frame, const cv::Rect& area) {
    const bool as_it_is = !type.swapped && CV_ELEM_SIZE1(type.frame_depth()) == type.bytes &&
                          type.kind == sample_type(type.frame_depth()).kind;
    // A read costs about as much as this many bytes, so that narrow frames are read in whole rows.
    constexpr std::uint64_t kBytesPerRead = 2048;
    const bool whole_rows = row_bytes - volume(area.width, type.bytes) <= kBytesPerRead;
    const int cols = whole_rows ? size.width : area.width;
    cv::Mat rows(area.height, as_it_is ? cols : cols * type.bytes, as_it_is ? type.frame_depth() : CV_8U);
    const std::uint64_t first = offset + (volume(frame, size.height) + area.y) * row_bytes;
    if (whole_rows) file->read(first, rows.data, area.height * row_bytes);
    for (int row = 0; !whole_rows && row < area.height; ++row)
      file->read(first + row * row_bytes + volume(area.x, type.bytes), rows.ptr(row), rows.step);
    if (!as_it_is) rows = decode_samples(rows, type);
    return cols == area.width ? rows : rows.colRange(area.x, area.br().x).clone();
  };
  return source;
}

}  // namespace arcfpm
