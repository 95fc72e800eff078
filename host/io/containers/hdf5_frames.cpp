// HDF5 reads and decompresses under one lock. The common layouts are therefore read around it: contiguous
// arrays straight from the file, and chunks raw, to be decoded by the calling thread. Whatever is not
// fully known here goes back to the library.

#include "io/containers/hdf5_frames.hpp"

#include <fcntl.h>

#include <climits>
#include <opencv2/core.hpp>
#include <set>

#include "io/containers/hdf5_filters.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/raw_frames.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

using Bytes = std::vector<std::uint8_t>;
using Reader = decltype(FrameSource::read);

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

herr_t read_chunk(hid_t array, const hsize_t* corner, std::uint32_t& skipped_filters, Bytes& stored) {
#if H5_VERS_MAJOR >= 2
  std::size_t room = stored.size();
  return H5Dread_chunk2(array, H5P_DEFAULT, corner, &skipped_filters, stored.data(), &room);
#else
  return H5Dread_chunk(array, H5P_DEFAULT, corner, &skipped_filters, stored.data());
#endif
}

class ChunkReader {
 public:
  ChunkReader(h5::Node array, h5::Shape leading, h5::Shape chunk, std::vector<H5Z_filter_t> filters,
              int depth, Reader library)
      : library_(std::move(library)),
        array_(std::move(array)),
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
    const int left = area.x - area.x % size_.width;
    std::vector<Chunk> row(divide_up(area.br().x - left, size_.width));
    std::array<Bytes, 2> buffers;
    for (int top = area.y - area.y % size_.height; top < area.br().y; top += size_.height) {
      corner[corner.size() - 2] = top;
      corner.back() = left;
      if (!fetch(corner, row)) return from_library(frame, area);
      for (int i = 0; i < length(row); ++i) {
        Bytes* bytes = decode(row[i], buffers);
        if (bytes == nullptr) damaged();
        const cv::Mat decoded(size_, depth_, bytes->data() + plane * size_.area() * image.elemSize());
        const cv::Point at(left + i * size_.width, top);
        const cv::Rect shared = area & cv::Rect(at, size_);
        decoded(shared - at).copyTo(image(shared - area.tl()));
      }
    }
    return with_frame_depth(image);
  }

 private:
  struct Chunk {
    Bytes stored;
    std::uint32_t skipped_filters = 0;
  };

  [[noreturn]] void damaged() const {
    refuse(array_.path(), "{} holds a damaged chunk; copy or export the file again", array_.name());
  }

  [[nodiscard]] cv::Mat from_library(int frame, const cv::Rect& area) const {
    try {
      return library_(frame, area);
    } catch (const InputError&) {
      damaged();
    }
  }

  /// Several at a time, since threads that meet at the lock sleep. False if one was never written or cannot
  /// be found.
  bool fetch(h5::Shape corner, std::vector<Chunk>& row) const {
    const auto guard = h5::lock();
    for (auto& [stored, skipped_filters] : row) {
      hsize_t size = 0;
      if (H5Dget_chunk_storage_size(array_.id(), corner.data(), &size) < 0 || size == 0 ||
          size > 2 * bytes_ + 1024)
        return false;
      stored.resize(size);
      if (read_chunk(array_.id(), corner.data(), skipped_filters, stored) < 0) return false;
      corner.back() += size_.width;
    }
    array_.require_uncut();
    return true;
  }

  /// Where the chunk's values are then; null if it is not as expected.
  Bytes* decode(Chunk& chunk, std::array<Bytes, 2>& buffers) const {
    Bytes* bytes = &chunk.stored;
    for (int i = length(filters_) - 1; i >= 0; --i) {
      if ((chunk.skipped_filters >> i & 1) != 0) continue;
      Bytes& next = buffers.at(bytes == buffers.data() ? 1 : 0);
      next.resize(bytes_);
      if (!undo(filters_[i], *bytes, next)) return nullptr;
      bytes = &next;
    }
    return bytes->size() == bytes_ ? bytes : nullptr;
  }

  bool undo(H5Z_filter_t filter, Bytes& from, Bytes& to) const {
    if (filter != H5Z_FILTER_SHUFFLE) return h5::unpack(filter, from, to);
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

  Reader library_;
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
  source.chunk = {static_cast<int>(chunk.back()), static_cast<int>(chunk[leading.size() + 1])};
  // An option may leave the chunks at the edges unfiltered, and their masks do not say so.
  if (unsigned options = 1; depth < 0 || H5Pget_chunk_opts(creation, &options) < 0 || options != 0) return;
  std::vector<H5Z_filter_t> filters;
  for (int i = 0; i < H5Pget_nfilters(creation); ++i) {
    std::size_t count = 1;
    unsigned parameter = 0;
    const H5Z_filter_t filter = H5Pget_filter2(creation, i, nullptr, &count, &parameter, 0, nullptr, nullptr);
    const bool plain_shuffle =
        filter == H5Z_FILTER_SHUFFLE && parameter == static_cast<unsigned>(CV_ELEM_SIZE1(depth));
    // Only the last may change a chunk's size.
    if (!plain_shuffle && !(h5::is_codec(filter) && i + 1 == H5Pget_nfilters(creation))) return;
    filters.push_back(filter);
  }
  source.read = ChunkReader(array, leading, chunk, filters, depth, source.read);
}

bool was_written(const h5::Node& array, H5D_layout_t layout) {
  // The size of all takes a walk over every chunk, of every stack.
  const h5::Shape origin(array.shape().size(), 0);
  hsize_t first = 0;
  return (layout == H5D_CHUNKED && H5Dget_chunk_storage_size(array.id(), origin.data(), &first) >= 0 &&
          first > 0) ||
         H5Dget_storage_size(array.id()) > 0;
}

/// Where HDF5 looks for a virtual data set's source, in its order; empty if it is in none of those places.
fs::path find_source(const fs::path& holder, fs::path name) {
  std::error_code ignored;
  if (name == ".") return holder;
  if (name.is_absolute() && fs::exists(name, ignored)) return name;
  if (name.is_absolute()) name = name.filename();
  const char* prefixes = std::getenv("HDF5_VDS_PREFIX");
  std::vector<std::string> folders = prefixes != nullptr ? split(prefixes, ':') : std::vector<std::string>();
  folders.insert(folders.end(), {holder.parent_path().string(), "."});
  for (std::string& folder : folders) {
    if (folder.starts_with("${ORIGIN}"))
      folder.replace(0, 9, fs::absolute(holder).parent_path().string() + "/");
    if (fs::exists(folder / name, ignored)) return folder / name;
  }
  return {};
}

/// Files, and the arrays in them.
using Sources = std::set<std::pair<fs::path, std::string>>;

/// HDF5 reads a missing source as the fill value, and says nothing.
void require_sources(const h5::Node& array, Sources& seen, int depth = 0) {
  const h5::Id creation(H5Dget_create_plist(array.id()));
  seen.emplace(array.holder(), "");
  for (int i = 0; i < H5Pget_external_count(creation); ++i) {
    std::array<char, PATH_MAX + 1> name{};
    H5Pget_external(creation, i, PATH_MAX, name.data(), nullptr, nullptr);
    seen.emplace(name.data(), "");
  }
  std::size_t count = 0;
  if (H5Pget_layout(creation) != H5D_VIRTUAL || H5Pget_virtual_count(creation, &count) < 0) return;
  constexpr int kMostDepth = 8;
  if (depth > kMostDepth)
    refuse(array.path(), "its virtual data sets are nested too deeply; store the frames themselves");
  for (std::size_t i = 0; i < count; ++i) {
    const std::string file = h5::name_from(
        [&](char* text, std::size_t size) { return H5Pget_virtual_filename(creation, i, text, size); });
    const std::string name = h5::name_from(
        [&](char* text, std::size_t size) { return H5Pget_virtual_dsetname(creation, i, text, size); });
    // Numbered sources end the array where the first is missing, which shows in the count of frames.
    if ((file + name).find("%b") != std::string::npos) continue;
    const fs::path source = find_source(array.holder(), file);
    if (source.empty())
      refuse(array.path(), "{} takes frames from {}, which is missing; put it beside this file", array.name(),
             file);
    if (seen.emplace(source, name).second)
      require_sources(h5::Node::open(source).child(name), seen, depth + 1);
  }
}

}  // namespace

std::vector<fs::path> linked_files(const h5::Node& array) {
  const auto guard = h5::lock();
  Sources sources;
  require_sources(array, sources);
  std::vector<fs::path> files;
  for (const auto& [file, name] : sources) {
    if (file != array.path() && (files.empty() || files.back() != file)) files.push_back(file);
  }
  return files;
}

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
  if (layout != H5D_VIRTUAL && H5Pget_external_count(creation) == 0 && !was_written(array, layout)) {
    refuse(array.path(), "{} was never written, so all frames are black; export the file again",
           array.name());
  }

  const int stored = stored_depth(type);
  FrameSource source{static_cast<int>(shape[axis]),
                     {static_cast<int>(shape[axis + 2]), static_cast<int>(shape[axis + 1])},
                     stored == CV_8U || stored == CV_16U ? stored : CV_32F};
  if (leading == h5::Shape(axis, 0)) source.linked_files = linked_files(array);
  source.read = [array, leading, depth = source.depth](int frame, const cv::Rect& area) {
    h5::Shape start = leading;
    h5::Shape count(leading.size() + 1, 1);
    for (const int value : {frame, area.y, area.x}) start.push_back(value);
    for (const int value : {area.height, area.width}) count.push_back(value);
    // The library may leave what was never written untouched.
    cv::Mat image = cv::Mat::zeros(area.size(), depth);
    array.read(start, count, hdf5_type(depth), image.data);
    return image;
  };
  if (layout == H5D_CHUNKED) read_chunks_directly(array, leading, creation, stored, source);

  if (const auto offset = array.contiguous_offset(); offset && stored >= 0) {
    std::uint64_t first_frame = 0;
    for (std::size_t i = 0; i < axis; ++i) first_frame = (first_frame + leading[i]) * shape[i + 1];
    source.read = raw_frames(std::make_shared<File>(array.holder(), O_RDONLY),
                             *offset + first_frame * source.size.area() * CV_ELEM_SIZE1(stored), source.count,
                             source.size, sample_type(stored))
                      .read;
  }
  return source;
}

FrameSource hdf5_array_frames(const h5::Node& array, FrameAxis axis) {
  const h5::Shape shape = array.shape();
  const Sides sides(shape.begin(), shape.end());
  const auto [count, rows, cols] = frames_extent(array.path(), sides, axis);
  const std::size_t rank = shape.size();
  if (axis == FrameAxis::last || rank < 3 || shape[rank - 1] == 1 || shape[rank - 2] == 1) {
    const ArrayLayout layout{sides, sample_type(CV_32F)};
    require_room(array.path(), 2 * layout.bytes(), "store them as [frame, row, col], which is read in parts");
    std::vector<float> values(volume(count, rows, cols));
    std::vector<fs::path> linked = linked_files(array);
    array.read(h5::Shape(rank, 0), shape, h5::Type::f32, values.data());
    FrameSource source = array_frames(array.path(), values.data(), layout, axis);
    source.linked_files = std::move(linked);
    return source;
  }
  std::vector<FrameSource> parts;
  for (hsize_t part = 0; part < count / shape[rank - 3]; ++part) {
    h5::Shape leading(rank - 3);
    for (hsize_t i = leading.size(), rest = part; i-- > 0; rest /= shape[i]) leading[i] = rest % shape[i];
    parts.push_back(hdf5_frames(array, leading));
  }
  return joined(std::move(parts));
}

}  // namespace arcfpm
