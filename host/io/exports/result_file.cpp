#include "io/exports/result_file.hpp"

#include <opencv2/imgproc.hpp>

#include "io/containers/limits.hpp"
#include "io/datasets/dataset_hdf5.hpp"
#include "io/exports/result_format.hpp"
#include "optics/geometry.hpp"
#include "support/numbers.hpp"
#include "support/option_table.hpp"
#include "support/rows.hpp"
#include "support/run.hpp"

namespace arcfpm {
namespace {

std::vector<float> read_region(const ResultFile& file, Quantity quantity, const Region& region, int channel) {
  const cv::Mat1f pixels = file.read(quantity, channel, {region.x, region.y, region.width, region.height});
  return {pixels[0], pixels[0] + pixels.total()};
}

/// `picture` is the indices before the row.
cv::Mat read_plainly(const h5::Node& array, const h5::Shape& picture, const cv::Rect& part, int type) {
  cv::Mat pixels(part.size(), type);
  array.read(in_picture(picture, part.y, part.x),
             in_picture(h5::Shape(picture.size(), 1), part.height, part.width),
             type == CV_32S ? h5::Type::i32 : h5::Type::f32, pixels.data);
  return pixels;
}

/// In strips as wide as a chunk. HDF5 fetches any other shape with one system call for each row of each
/// chunk.
cv::Mat read_block(const h5::Node& array, const h5::Shape& picture, const cv::Rect& part, int type) {
  const h5::Shape shape = array.shape();
  const int cols = shape.empty() ? 0 : static_cast<int>(shape.back());
  cv::Mat pixels(part.size(), type);
  for (int left = part.x / kChunk * kChunk; left < part.br().x; left += kChunk) {
    // Where the array is too narrow, the read refuses it.
    const cv::Rect strip(left, part.y, std::min(kChunk, std::max(cols, part.br().x) - left), part.height);
    const cv::Rect wanted = strip & part;
    read_plainly(array, picture, strip, type)(wanted - strip.tl()).copyTo(pixels(wanted - part.tl()));
  }
  return pixels;
}

/// The middle one of every `step` rows.
cv::Mat read_block(const h5::Node& array, const h5::Shape& picture, const cv::Rect& part, int type,
                   int step) {
  if (step == 1) return read_block(array, picture, part, type);
  cv::Mat pixels(divide_up(part.height, step), part.width, type);
  for (int row = 0; row < pixels.rows; ++row) {
    const int y = part.y + std::min(row * step + step / 2, part.height - 1);
    read_plainly(array, picture, {part.x, y, part.width, 1}, type).copyTo(pixels.row(row));
  }
  return pixels;
}

}  // namespace

ResultFile::ResultFile(const std::filesystem::path& path) : file(h5::Node::open(path)) {
  h5::require_format(file, kResultFormat, kResultVersion);
  const h5::Shape shape = file.child("amplitude").shape();
  info.channels = read_channels(file);
  if (shape.size() != 3 || shape != file.child("phase").shape() || shape[0] != info.channels.size()) {
    refuse(path, "/amplitude and /phase must both be [channel, row, col]; reconstruct it again");
  }
  require_count(path, "rows", static_cast<double>(shape[1]), 2 * kMaxResultSide);
  require_count(path, "columns", static_cast<double>(shape[2]), 2 * kMaxResultSide);
  info.rows = static_cast<int>(shape[1]);
  info.cols = static_cast<int>(shape[2]);
  info.pixel_size_m = file.number("pixel_size_m");
  if (!(info.pixel_size_m > 0)) refuse(path, "pixel_size_m must be above zero; reconstruct it again");
  if (file.has_attribute("longest_phase_period_m"))
    info.longest_phase_period_m = file.number("longest_phase_period_m");
  if (file.has_attribute("quality")) info.quality = quality_from_json(json("quality"), path);
  info.is_preview = file.has_attribute("preview");
  info.pose = pose_from_json(parse_json(file.child("pose").text("json"), path), path);
  if (file.has(kDepthMap)) info.medium_index = file.child(kDepthMap).number("medium_index");
  if (file.has(kPlanes)) read_plane_list();
}

void ResultFile::read_plane_list() {
  constexpr double kMostPlanes = 1e4;
  const h5::Node group = file.child(kPlanes);
  const h5::Shape list = group.child("z_m").shape();
  const h5::Shape shape =
      h5::shape_of(info.channels.size(), list.size() == 1 ? list[0] : 0, info.rows, info.cols);
  if (list.size() != 1 || group.child("amplitude").shape() != shape || group.child("phase").shape() != shape)
    refuse(file.path(),
           "/planes must be [channel, plane, row, col], with a z_m for each; reconstruct it again");
  require_count(file.path(), "planes", static_cast<double>(list[0]), kMostPlanes);
  info.planes_m.resize(list[0]);
  group.child("z_m").read_rows(0, list[0], h5::Type::f64, info.planes_m.data());
}

ResultFile ResultFile::in_plane(std::optional<int> plane) const {
  if (plane && info.planes_m.empty()) refuse(file.path(), "has no planes; reconstruct it with --depth-um");
  if (plane && (*plane < 0 || *plane >= length(info.planes_m)))
    refuse(file.path(), "has no plane {}; they count from 0 to {}", *plane, info.planes_m.size() - 1);
  ResultFile other = *this;
  other.plane_ = plane;
  return other;
}

cv::Size ResultFile::depth_map_size() const {
  if (!file.has(kDepthMap)) return {};
  const h5::Shape shape = file.child(kDepthMap).shape();
  if (shape.size() != 3 || std::cmp_greater(shape[1], info.rows) || std::cmp_greater(shape[2], info.cols))
    refuse(file.path(), "/{} is damaged; reconstruct it again", kDepthMap);
  return {static_cast<int>(shape[2]), static_cast<int>(shape[1])};
}

cv::Mat1f ResultFile::depths(int channel, const cv::Rect& part) const {
  require_channel(channel);
  return read_plainly(file.child(kDepthMap), h5::shape_of(channel), part, CV_32F);
}

void ResultFile::require_channel(int channel) const {
  if (channel < 0 || channel >= length(info.channels))
    refuse(file.path(), "has no channel {}; they count from 0 to {}", channel, info.channels.size() - 1);
}

cv::Mat1f ResultFile::read(Quantity quantity, int channel, const cv::Rect& part) const {
  return read_rows(quantity, channel, part, 1);
}

double ResultFile::per_radian(Quantity quantity, int channel) const {
  return quantity == Quantity::optical_path ? 1e9 * info.channels.at(channel).wavelength_m / (2 * kPi) : 1;
}

cv::Mat1f ResultFile::read_rows(Quantity quantity, int channel, const cv::Rect& part, int step) const {
  ARCFPM_CHECK(!is_picture(quantity));
  require_channel(channel);
  if (part.empty() || (part & area()) != part)
    refuse(file.path(), "the region is not inside its {}x{} pixels", info.cols, info.rows);
  const auto stored = [&](const char* name, std::optional<int> plane) -> cv::Mat1f {
    return plane ? read_block(file.child(kPlanes).uncached_array(name), h5::shape_of(channel, *plane), part,
                              CV_32F, step)
                 : read_block(file.uncached_array(name), h5::shape_of(channel), part, CV_32F, step);
  };
  if (quantity == Quantity::amplitude) return stored("amplitude", plane_);
  cv::Mat1f phase = stored("phase", plane_);
  if (quantity == Quantity::phase) return phase;
  if (!has_turns()) {
    refuse(file.path(),
           "holds no unwrapped phase; reconstruct it again, or add that with arcfpm refocus --distance-um 0");
  }
  if (plane_) {
    // A plane is a blurred copy of the picture that is all in focus, and takes its turns from that.
    const cv::Mat1f sharp = stored("phase", {});
    std::transform(phase.begin(), phase.end(), sharp.begin(), phase.begin(), [](float own, float near) {
      return near + static_cast<float>(std::remainder(own - near, 2 * kPi));
    });
  }
  cv::Mat1f turns;
  read_block(file.child("phase_turns"), h5::shape_of(channel), part, CV_32S, step)
      .convertTo(turns, CV_32F, 2 * kPi);
  return (phase + turns) * per_radian(quantity, channel);
}

std::string ResultFile::verdict() const {
  return info.is_preview ? "preview" : name_of(info.quality.verdict);
}

cv::Rect ResultFile::area_at(int level) const {
  return {0, 0, divide_up(info.cols, 1 << level), divide_up(info.rows, 1 << level)};
}

int ResultFile::level_within(int side) const {
  int level = 0;
  while (std::max(area_at(level).width, area_at(level).height) > side) ++level;
  return level;
}

cv::Mat1f ResultFile::reduced(Quantity quantity, int channel, int level, const cv::Rect& part) const {
  const auto under = [&](const cv::Rect& coarse, int finer) {
    const int factor = 1 << (level - finer);
    return cv::Rect(coarse.tl() * factor, coarse.size() * factor) & area_at(finer);
  };
  int stored = file.has("pyramid") && !plane_ ? level : 0;
  while (stored > 0 && !file.child("pyramid").has(pyramid_name(quantity, stored))) --stored;
  if (stored > 0) {
    const cv::Mat means = read_block(file.child("pyramid").child(pyramid_name(quantity, stored)),
                                     h5::shape_of(channel), under(part, stored), CV_32F);
    cv::Mat1f values = shrunk(means, 1 << (level - stored), Quantity::amplitude);
    if (quantity != Quantity::phase) return values * per_radian(quantity, channel);
    for (float& value : values) value = static_cast<float>(std::remainder(value, 2 * kPi));
    return values;
  }
  constexpr double kMostAveraged = 4.0 * kBlock * kBlock;
  const cv::Rect fine = under(part, 0);
  const int factor = 1 << level;
  if (static_cast<double>(fine.width) * fine.height <= kMostAveraged)
    return shrunk(read(quantity, channel, fine), factor, quantity);
  // In strips, which bounds the memory.
  cv::Mat1f values(part.size());
  const int columns = std::max(1, 16 * kBlock / factor);
  for (int left = 0; left < part.width; left += columns) {
    const cv::Rect strip = cv::Rect(part.x + left, part.y, columns, part.height) & part;
    const cv::Mat1f rows = read_rows(quantity, channel, under(strip, 0), factor);
    for (int row = 0; row < rows.rows; ++row) {
      for (int col = 0; col < strip.width; ++col)
        values(row, left + col) = rows(row, std::min(col * factor + factor / 2, rows.cols - 1));
    }
  }
  return values;
}

cv::Mat shrunk(const cv::Mat& image, int factor, Quantity quantity) {
  if (factor == 1) return image;
  if (quantity == Quantity::phase) {
    cv::Mat cosine;
    cv::Mat sine;
    cv::polarToCart(cv::noArray(), image, cosine, sine);
    cv::Mat1f angles = shrunk(sine, factor, Quantity::amplitude);
    const cv::Mat1f cosines = shrunk(cosine, factor, Quantity::amplitude);
    std::transform(angles.begin(), angles.end(), cosines.begin(), angles.begin(),
                   [](float y, float x) { return std::atan2(y, x); });
    return angles;
  }
  cv::Mat padded = image;
  if (image.rows % factor != 0 || image.cols % factor != 0)
    cv::copyMakeBorder(image, padded, 0, round_up(image.rows, factor) - image.rows, 0,
                       round_up(image.cols, factor) - image.cols, cv::BORDER_REPLICATE | cv::BORDER_ISOLATED);
  cv::resize(padded, padded, padded.size() / factor, 0, 0, cv::INTER_AREA);
  return padded;
}

cv::Mat_<std::complex<float>> ResultFile::field(int channel, const cv::Rect& part) const {
  const cv::Rect known = part & area();
  const cv::Mat1f amplitude = read(Quantity::amplitude, channel, known);
  const cv::Mat1f phase = read(Quantity::phase, channel, known);
  cv::Mat_<std::complex<float>> field(known.size());
  std::copy_n(amplitude[0], known.area(), field[0]);
  turn_row(field[0], known.area(), phase[0]);
  cv::copyMakeBorder(field, field, known.y - part.y, part.br().y - known.br().y, known.x - part.x,
                     part.br().x - known.br().x, cv::BORDER_REFLECT);
  return field;
}

cv::Mat1f ResultFile::overview(Quantity quantity, int channel, int factor) const {
  cv::Mat1f small(divide_up(info.rows, factor), divide_up(info.cols, factor));
  const int block = round_up(4 * kChunk, factor);
  const int across = divide_up(info.cols, block);
  parallel_for(across * divide_up(info.rows, block), [&](int item) {
    const cv::Rect part = cv::Rect(item % across * block, item / across * block, block, block) & area();
    const cv::Mat means = shrunk(read(quantity, channel, part), factor, quantity);
    means.copyTo(small(cv::Rect(part.tl() / factor, means.size())));
  });
  return small;
}

Result Result::open(const std::filesystem::path& path) {
  Result result;
  result.file_ = std::make_shared<ResultFile>(path);
  return result;
}

const ResultInfo& Result::info() const { return file_->info; }
Result Result::in_plane(int plane) const {
  Result other;
  other.file_ = std::make_shared<ResultFile>(file_->in_plane(plane));
  return other;
}
CoarseMap Result::depth_map_um(int channel) const {
  const cv::Size size = file_->depth_map_size();
  if (size.empty()) return {};
  const cv::Mat1f depths = file_->depths(channel, {{0, 0}, size});
  return {size.height, size.width, {depths.begin(), depths.end()}};
}
std::vector<float> Result::amplitude(const Region& region, int channel) const {
  return read_region(*file_, Quantity::amplitude, region, channel);
}
std::vector<float> Result::unwrapped_phase(const Region& region, int channel) const {
  return read_region(*file_, Quantity::unwrapped_phase, region, channel);
}
std::vector<float> Result::phase(const Region& region, int channel) const {
  return read_region(*file_, Quantity::phase, region, channel);
}

}  // namespace arcfpm
