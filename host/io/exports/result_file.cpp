#include "io/exports/result_file.hpp"

#include <fcntl.h>

#include <opencv2/imgproc.hpp>

#include "io/containers/deflate.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/dataset_hdf5.hpp"
#include "io/exports/unwrap.hpp"
#include "optics/geometry.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr int kResultVersion = 1;
constexpr const char* kResultFormat = "arcfpm-result";
constexpr int kChunk = 256;
constexpr int kBlock = 4 * kChunk;

std::vector<float> read_region(const ResultFile& file, Quantity quantity, const Region& region, int channel) {
  const cv::Mat1f pixels = file.read(quantity, channel, {region.x, region.y, region.width, region.height});
  return {pixels[0], pixels[0] + pixels.total()};
}

/// Branch-free, so that it vectorises; good to 2e-7 radians. std::atan2 would take longer than the rest of
/// stitching.
void to_polar(const std::complex<float>* __restrict values, int count, float* __restrict amplitudes,
              float* __restrict phases) {
  constexpr auto kHalfTurn = static_cast<float>(kPi);
#pragma omp simd
  for (int i = 0; i < count; ++i) {
    const float re = values[i].real();
    const float im = values[i].imag();
    const float modulus = std::sqrt(re * re + im * im);
    // tan(angle / 4) in the right half-plane is at most 0.42, where the series is short.
    const float along = std::abs(re) + modulus;
    const float t = std::abs(im) / (along + std::sqrt(along * along + im * im) + 1e-37F);
    float series = 0;
#pragma GCC unroll 8
    for (int k = 15; k > 0; k -= 2) series = 1 / static_cast<float>(k) - t * t * series;
    const float angle = 4 * t * series;
    amplitudes[i] = modulus;
    phases[i] = std::copysign(kHalfTurn / 2 - std::copysign(kHalfTurn / 2 - angle, re), im);
  }
}

cv::Mat read_plainly(const h5::Node& array, int channel, const cv::Rect& part, int type) {
  cv::Mat pixels(part.size(), type);
  array.read(h5::shape_of(channel, part.y, part.x), h5::shape_of(1, part.height, part.width),
             type == CV_32S ? h5::Type::i32 : h5::Type::f32, pixels.data);
  return pixels;
}

/// In strips as wide as a chunk. HDF5 fetches any other shape with one system call for each row of each
/// chunk.
cv::Mat read_block(const h5::Node& array, int channel, const cv::Rect& part, int type) {
  const h5::Shape shape = array.shape();
  const int cols = shape.empty() ? 0 : static_cast<int>(shape.back());
  cv::Mat pixels(part.size(), type);
  for (int left = part.x / kChunk * kChunk; left < part.br().x; left += kChunk) {
    // Where the array is too narrow, the read refuses it.
    const cv::Rect strip(left, part.y, std::min(kChunk, std::max(cols, part.br().x) - left), part.height);
    const cv::Rect wanted = strip & part;
    read_plainly(array, channel, strip, type)(wanted - strip.tl()).copyTo(pixels(wanted - part.tl()));
  }
  return pixels;
}

/// The middle one of every `step` rows.
cv::Mat read_block(const h5::Node& array, int channel, const cv::Rect& part, int type, int step) {
  if (step == 1) return read_block(array, channel, part, type);
  cv::Mat pixels(divide_up(part.height, step), part.width, type);
  for (int row = 0; row < pixels.rows; ++row) {
    const int y = part.y + std::min(row * step + step / 2, part.height - 1);
    read_plainly(array, channel, {part.x, y, part.width, 1}, type).copyTo(pixels.row(row));
  }
  return pixels;
}

void write_block(const h5::Node& array, int channel, const cv::Rect& part, const cv::Mat& pixels) {
  array.write(h5::shape_of(channel, part.y, part.x), h5::shape_of(1, part.height, part.width), h5::Type::f32,
              pixels.data);
}

void for_each_block(const ResultInfo& info, int at_once,
                    const std::function<void(int channel, const cv::Rect&)>& body) {
  const int across = divide_up(info.cols, kBlock);
  const int per_channel = across * divide_up(info.rows, kBlock);
  parallel_for(
      per_channel * length(info.channels),
      [&](int item) {
        body(item / per_channel,
             cv::Rect(item % across * kBlock, item % per_channel / across * kBlock, kBlock, kBlock) &
                 cv::Rect(0, 0, info.cols, info.rows));
      },
      at_once);
}

std::string pyramid_name(Quantity quantity, int level) {
  return fmt::format("{}_{}", quantity == Quantity::amplitude ? "amplitude" : "unwrapped_phase", 1 << level);
}

/// Every second level, which adds a fifteenth to the file.
void write_pyramid(const h5::Node& file, const ResultInfo& info, int at_once, Run& run) {
  constexpr int kTopLevel = 10;
  static_assert(1 << kTopLevel <= kBlock);
  const int side = std::max(info.rows, info.cols);
  // Smaller results are shrunk faster than a picture of them is sent.
  if (side <= 2 * kBlock) return;
  const h5::Node group = file.make_group("pyramid");
  std::vector<std::array<h5::Node, 2>> levels;
  for (int level = 2; level <= kTopLevel && side >> level >= kChunk / 4; level += 2) {
    const auto array = [&](Quantity quantity) {
      return group.make_array(pyramid_name(quantity, level), h5::Type::f32,
                              h5::shape_of(info.channels.size(), divide_up(info.rows, 1 << level),
                                           divide_up(info.cols, 1 << level)),
                              h5::shape_of(1, std::max(16, kBlock >> level), std::max(16, kBlock >> level)));
    };
    levels.push_back({array(Quantity::amplitude), array(Quantity::unwrapped_phase)});
  }
  const std::array sources{file.child("amplitude"), file.child("phase"), file.child("phase_turns")};
  for_each_block(info, at_once, [&](int channel, const cv::Rect& area) {
    std::array<cv::Mat, 2> means{read_block(sources[0], channel, area, CV_32F),
                                 read_block(sources[1], channel, area, CV_32F)};
    cv::Mat1f turns;
    read_block(sources[2], channel, area, CV_32S).convertTo(turns, CV_32F, 2 * kPi);
    means[1] += turns;
    for (int i = 0; i < length(levels); ++i) {
      for (const int k : {0, 1}) {
        means.at(k) = shrunk(means.at(k), 4, Quantity::amplitude);
        write_block(levels[i].at(k), channel, {area.tl() / (4 << 2 * i), means.at(k).size()}, means.at(k));
      }
    }
    run.checkpoint();
  });
}

}  // namespace

void write_result_image(const h5::Node& file, const ResultInfo& info, const Renderer& render, Run& run) {
  h5::set_format(file, kResultFormat, kResultVersion);
  file.set("arcfpm_version", version());
  file.set("pixel_size_m", info.pixel_size_m);
  if (info.longest_phase_period_m > 0) file.set("longest_phase_period_m", info.longest_phase_period_m);
  file.set("quality", dump_json(quality_to_json(info.quality)));
  write_channels(file, info.channels);
  const h5::Node pose = file.make_group("pose");
  for (const auto& [name, value] : kPoseParameters) pose.set(std::string(name), info.pose.pose.*value);
  pose.set("json", dump_json(pose_to_json(info.pose)));

  const h5::Shape shape = h5::shape_of(info.channels.size(), info.rows, info.cols);
  const h5::Node amplitude = file.make_array("amplitude", h5::Type::f32, shape, {1, kChunk, kChunk});
  const h5::Node phase = file.make_array("phase", h5::Type::f32, shape, {1, kChunk, kChunk});
  constexpr double kBytesPerBlock = 64.0 * kBlock * kBlock;
  const int at_once = run.at_once(kBytesPerBlock);
  run.stage("write",
            1LL * divide_up(info.cols, kBlock) * divide_up(info.rows, kBlock) * length(info.channels));
  const File on_disk(file.path(), O_RDONLY);
  for_each_block(info, at_once, [&](int channel, const cv::Rect& area) {
    const auto image = render(channel, area);
    cv::Mat1f amplitudes(area.size());
    cv::Mat1f phases(area.size());
    for (int row = 0; row < area.height; ++row)
      to_polar(image[row], area.width, amplitudes[row], phases[row]);
    write_block(amplitude, channel, area, amplitudes);
    write_block(phase, channel, area, phases);
    on_disk.start_sync();
    run.advance();
  });

  // Chunks without turns are never written, and read as zero.
  const h5::Node turns = file.make_array("phase_turns", h5::Type::i32, shape, {1, kChunk, kChunk}, true);
  const cv::Size chunk(std::min(kChunk, info.cols), std::min(kChunk, info.rows));
  for (int channel = 0; channel < length(info.channels); ++channel) {
    count_turns(
        {info.cols, info.rows}, kBlock,
        [&](const cv::Rect& area) {
          return PolarImage{read_block(amplitude, channel, area, CV_32F),
                            read_block(phase, channel, area, CV_32F)};
        },
        [&](const cv::Rect& area, const cv::Mat1i& counts) {
          for_each_deflated_chunk(counts, chunk, [&](const cv::Point& at, const std::string& bytes) {
            turns.write_chunk(h5::shape_of(channel, area.y + at.y, area.x + at.x), bytes);
          });
        },
        at_once, run);
  }
  write_pyramid(file, info, at_once, run);
}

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
  info.pose = pose_from_json(parse_json(file.child("pose").text("json"), path), path);
}

cv::Mat1f ResultFile::read(Quantity quantity, int channel, const cv::Rect& part) const {
  return read_rows(quantity, channel, part, 1);
}

double ResultFile::per_radian(Quantity quantity, int channel) const {
  return quantity == Quantity::optical_path ? 1e9 * info.channels.at(channel).wavelength_m / (2 * kPi) : 1;
}

cv::Mat1f ResultFile::read_rows(Quantity quantity, int channel, const cv::Rect& part, int step) const {
  if (channel < 0 || channel >= length(info.channels))
    refuse(file.path(), "has no channel {}; they count from 0 to {}", channel, info.channels.size() - 1);
  if (part.empty() || (part & area()) != part)
    refuse(file.path(), "the region is not inside its {}x{} pixels", info.cols, info.rows);
  if (quantity == Quantity::amplitude || quantity == Quantity::rgb)
    return read_block(file.uncached_array("amplitude"), channel, part, CV_32F, step);
  cv::Mat1f phase = read_block(file.uncached_array("phase"), channel, part, CV_32F, step);
  if (quantity == Quantity::phase) return phase;
  if (!has_turns()) {
    refuse(file.path(),
           "holds no unwrapped phase; reconstruct it again, or add that with arcfpm refocus --distance-um 0");
  }
  cv::Mat1f turns;
  read_block(file.child("phase_turns"), channel, part, CV_32S, step).convertTo(turns, CV_32F, 2 * kPi);
  return (phase + turns) * per_radian(quantity, channel);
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
  int stored = file.has("pyramid") ? level : 0;
  while (stored > 0 && !file.child("pyramid").has(pyramid_name(quantity, stored))) --stored;
  if (stored > 0) {
    const cv::Mat means = read_block(file.child("pyramid").child(pyramid_name(quantity, stored)), channel,
                                     under(part, stored), CV_32F);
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
  cv::Mat padded;
  cv::copyMakeBorder(image, padded, 0, round_up(image.rows, factor) - image.rows, 0,
                     round_up(image.cols, factor) - image.cols, cv::BORDER_REPLICATE | cv::BORDER_ISOLATED);
  cv::resize(padded, padded, padded.size() / factor, 0, 0, cv::INTER_AREA);
  return padded;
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
