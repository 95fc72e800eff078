// HDF5 reads and decompresses under one lock. The common layouts are therefore read around it: contiguous
// arrays straight from the file, and chunks raw, to be decoded by the calling thread.

#include "io/containers/hdf5_frames.hpp"

#include <fcntl.h>
#include <libdeflate.h>
extern "C" {
#include <lzf.h>
}

#include <opencv2/core.hpp>

#include "io/containers/limits.hpp"
#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

using Bytes = std::vector<std::uint8_t>;
constexpr H5Z_filter_t kLzfFilter = 32000;

/// The OpenCV depth with the same bytes as the stored type, or -1.
int stored_depth(hid_t type) {
  const std::array<std::pair<hid_t, int>, 7> same{{{H5T_NATIVE_UINT8, CV_8U},
                                                   {H5T_NATIVE_INT8, CV_8S},
                                                   {H5T_NATIVE_UINT16, CV_16U},
                                                   {H5T_NATIVE_INT16, CV_16S},
                                                   {H5T_NATIVE_INT32, CV_32S},
                                                   {H5T_NATIVE_FLOAT, CV_32F},
                                                   {H5T_NATIVE_DOUBLE, CV_64F}}};
  for (const auto& [native, depth] : same) {
    if (H5Tequal(type, native) > 0) return depth;
  }
  return -1;
}

class ChunkReader {
 public:
  ChunkReader(h5::Node array, h5::Shape leading, h5::Shape chunk, std::vector<H5Z_filter_t> filters,
              int depth)
      : array_(std::move(array)),
        leading_(std::move(leading)),
        chunk_(std::move(chunk)),
        filters_(std::move(filters)),
        size_(static_cast<int>(chunk_.back()), static_cast<int>(chunk_[chunk_.size() - 2])),
        depth_(depth) {
    for (const hsize_t side : chunk_) bytes_ *= side;
  }

  cv::Mat operator()(int frame, const cv::Rect& area) const {
    h5::Shape corner = leading_;
    corner.push_back(frame);
    std::size_t plane = 0;
    for (std::size_t axis = 0; axis < corner.size(); ++axis) {
      plane = plane * chunk_[axis] + corner[axis] % chunk_[axis];
      corner[axis] -= corner[axis] % chunk_[axis];
    }
    corner.resize(chunk_.size());
    cv::Mat image(area.size(), depth_);
    Bytes bytes;
    Bytes spare;
    for (int top = area.y - area.y % size_.height; top < area.br().y; top += size_.height) {
      for (int left = area.x - area.x % size_.width; left < area.br().x; left += size_.width) {
        corner[corner.size() - 2] = top;
        corner.back() = left;
        decode(corner, bytes, spare);
        const cv::Mat decoded(size_, depth_, bytes.data() + plane * size_.area() * image.elemSize());
        const cv::Rect shared = area & cv::Rect({left, top}, size_);
        decoded(shared - cv::Point(left, top)).copyTo(image(shared - area.tl()));
      }
    }
    return with_frame_depth(image);
  }

 private:
  [[noreturn]] void damaged() const {
    refuse(array_.path(), "{} holds a damaged chunk; copy or export the file again", array_.name());
  }

  void decode(const h5::Shape& corner, Bytes& bytes, Bytes& spare) const {
    std::uint32_t skipped_filters = 0;
    {
      const auto guard = h5::lock();
      hsize_t stored = 0;
      if (H5Dget_chunk_storage_size(array_.id(), corner.data(), &stored) < 0 || stored == 0) {
        bytes.assign(bytes_, 0);  // never written
        return;
      }
      if (stored > 2 * bytes_ + 1024) damaged();
      bytes.resize(stored);
      if (H5Dread_chunk(array_.id(), H5P_DEFAULT, corner.data(), &skipped_filters, bytes.data()) < 0)
        damaged();
    }
    for (int i = length(filters_) - 1; i >= 0; --i) {
      if ((skipped_filters >> i & 1) != 0) continue;
      spare.resize(bytes_);
      if (!undo(filters_[i], bytes, spare)) damaged();
      bytes.swap(spare);
    }
    if (bytes.size() != bytes_) damaged();
  }

  bool undo(H5Z_filter_t filter, Bytes& from, Bytes& to) const {
    if (filter == H5Z_FILTER_DEFLATE) {
      thread_local const std::unique_ptr<libdeflate_decompressor, decltype(&libdeflate_free_decompressor)>
          inflater(libdeflate_alloc_decompressor(), libdeflate_free_decompressor);
      return libdeflate_zlib_decompress(inflater.get(), from.data(), from.size(), to.data(), to.size(),
                                        nullptr) == LIBDEFLATE_SUCCESS;
    }
    if (filter == kLzfFilter)
      return lzf_decompress(from.data(), from.size(), to.data(), to.size()) == to.size();
    if (from.size() != to.size()) return false;
    const int element = CV_ELEM_SIZE1(depth_);
    const int count = length(to) / element;
    std::vector<cv::Mat> planes;
    planes.reserve(element);
    for (int i = 0; i < element; ++i) planes.emplace_back(1, count, CV_8U, from.data() + volume(i, count));
    cv::Mat interleaved(1, count, CV_8UC(element), to.data());
    cv::merge(planes, interleaved);
    return true;
  }

  h5::Node array_;
  h5::Shape leading_, chunk_;
  std::vector<H5Z_filter_t> filters_;
  cv::Size size_;
  int depth_;
  std::size_t bytes_ = CV_ELEM_SIZE1(depth_);
};

/// Switches `source` to ChunkReader if that knows the array's filters.
void read_chunks_directly(const h5::Node& array, const h5::Shape& leading, hid_t creation, int depth,
                          FrameSource& source) {
  h5::Shape chunk(leading.size() + 3);
  H5Pget_chunk(creation, length(chunk), chunk.data());
  double elements = 1;
  for (const hsize_t side : chunk) elements *= static_cast<double>(side);
  if (elements < 1 || elements > kMaxFramePixels / 2) {
    refuse(array.path(), "{} has chunks of {:.0f} values; store it again with chunks of one frame or less",
           array.name(), elements);
  }
  source.whole_frames = elements > 512 * 512 || chunk[leading.size()] > 1 || chunk.back() > 1024;
  std::vector<H5Z_filter_t> filters;
  for (int i = 0; i < H5Pget_nfilters(creation); ++i) {
    filters.push_back(H5Pget_filter2(creation, i, nullptr, nullptr, nullptr, 0, nullptr, nullptr));
    if (filters.back() != H5Z_FILTER_DEFLATE && filters.back() != H5Z_FILTER_SHUFFLE &&
        filters.back() != kLzfFilter)
      return;
  }
  if (depth >= 0) source.read = ChunkReader(array, leading, chunk, filters, depth);
}

}  // namespace

h5::Type hdf5_type(int depth) {
  return depth == CV_8U ? h5::Type::u8 : depth == CV_16U ? h5::Type::u16 : h5::Type::f32;
}

FrameSource hdf5_frames(const h5::Node& array, const h5::Shape& leading) {
  const auto guard = h5::lock();
  const h5::Shape shape = array.shape();
  const std::size_t axis = leading.size();
  if (shape.size() != axis + 3)
    refuse(array.path(), "{} has {} axes; it must be [led, row, col]", array.name(), shape.size());
  require_count(array.path(), "frames", static_cast<double>(shape[axis]), kMaxLeds);
  require_frame_size(array.path(), static_cast<double>(shape[axis + 1]),
                     static_cast<double>(shape[axis + 2]));
  const h5::Id type(H5Dget_type(array.id()));
  if (H5Tget_class(type) != H5T_INTEGER && H5Tget_class(type) != H5T_FLOAT) {
    refuse(array.path(), "{} must hold integer or floating-point intensities", array.name());
  }
  const h5::Id creation(H5Dget_create_plist(array.id()));
  const H5D_layout_t layout = H5Pget_layout(creation);
  if (layout != H5D_VIRTUAL && H5Pget_external_count(creation) == 0 && H5Dget_storage_size(array.id()) == 0) {
    refuse(array.path(), "{} was never written, so all frames are black; export the file again",
           array.name());
  }

  const int stored = stored_depth(type);
  FrameSource source{static_cast<int>(shape[axis]),
                     {static_cast<int>(shape[axis + 2]), static_cast<int>(shape[axis + 1])},
                     stored == CV_8U || stored == CV_16U ? stored : CV_32F};
  source.read = [array, leading, depth = source.depth](int frame, const cv::Rect& area) {
    h5::Shape start = leading;
    h5::Shape count(leading.size() + 1, 1);
    for (const int value : {frame, area.y, area.x}) start.push_back(value);
    for (const int value : {area.height, area.width}) count.push_back(value);
    cv::Mat image(area.size(), depth);
    array.read(start, count, hdf5_type(depth), image.data);
    return image;
  };
  if (layout == H5D_CHUNKED) read_chunks_directly(array, leading, creation, stored, source);

  // Behind a user block, which MATLAB's files have, HDF5's offsets cannot be relied on.
  hsize_t user_block = 0;
  H5Pget_userblock(h5::Id(H5Fget_create_plist(h5::Id(H5Iget_file_id(array.id())))), &user_block);
  std::string holder(H5Fget_name(array.id(), nullptr, 0), '\0');  // another file, behind an external link
  H5Fget_name(array.id(), holder.data(), holder.size() + 1);
  if (const haddr_t offset = H5Dget_offset(array.id());
      offset != HADDR_UNDEF && layout == H5D_CONTIGUOUS && user_block == 0 && stored >= 0) {
    std::uint64_t first_frame = 0;
    for (std::size_t i = 0; i < axis; ++i) first_frame = (first_frame + leading[i]) * shape[i + 1];
    return raw_frames(std::make_shared<File>(holder, O_RDONLY),
                      offset + first_frame * source.size.area() * CV_ELEM_SIZE1(stored), source.count,
                      source.size, stored);
  }
  return source;
}

}  // namespace arcfpm
