#include "io/exports/result_writer.hpp"

#include <fcntl.h>

#include "io/containers/deflate.hpp"
#include "io/datasets/dataset_hdf5.hpp"
#include "io/exports/result_file.hpp"
#include "io/exports/result_format.hpp"
#include "io/exports/unwrap.hpp"
#include "optics/geometry.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

constexpr double kBytesPerBlock = 64.0 * kBlock * kBlock;

cv::Size chunk_of(const ResultInfo& info) {
  return {std::min(kChunk, info.cols), std::min(kChunk, info.rows)};
}

/// `picture` is the indices before the row.
void write_chunks(const h5::Node& array, const cv::Size& size, const h5::Shape& picture,
                  const cv::Rect& block, const cv::Mat& pixels) {
  for_each_chunk(pixels, size, [&](const cv::Point& at, const cv::Mat& chunk) {
    array.write_chunk(in_picture(picture, block.y + at.y, block.x + at.x),
                      {chunk.ptr<char>(), chunk.total() * chunk.elemSize()});
  });
}

/// A result's arrays of pixels. Threads copy and compress their chunks before they take HDF5's lock.
class ImageArrays {
 public:
  ImageArrays(const h5::Node& file, const ResultInfo& info)
      : shape_(h5::shape_of(info.channels.size(), info.rows, info.cols)),
        chunk_(chunk_of(info)),
        amplitude_(file.make_array("amplitude", h5::Type::f32, shape_, {1, kChunk, kChunk})),
        phase_(file.make_array("phase", h5::Type::f32, shape_, {1, kChunk, kChunk})),
        turns_(file.make_array("phase_turns", h5::Type::i32, shape_, {1, kChunk, kChunk}, true)) {
    make_pyramid(file, info);
  }

  /// Turns that are never written read as zero.
  void write(int channel, const cv::Rect& block, const PolarImage& image, const cv::Mat1i& turns) const {
    side_by_side({[&] {
                    write_chunks(amplitude_, chunk_, h5::shape_of(channel), block, image.amplitude);
                    write_means(Quantity::amplitude, channel, block, image.amplitude);
                  },
                  [&] {
                    write_chunks(phase_, chunk_, h5::shape_of(channel), block, image.phase);
                    write_turns(channel, block, image.phase, turns);
                  }});
  }

  void add_turns(int channel, const cv::Rect& block, int more) const {
    cv::Mat1f phase(block.size());
    cv::Mat1i turns(block.size(), 0);
    const h5::Shape start = h5::shape_of(channel, block.y, block.x);
    phase_.read(start, h5::shape_of(1, block.height, block.width), h5::Type::f32, phase.data);
    turns_.read(start, h5::shape_of(1, block.height, block.width), h5::Type::i32, turns.data);
    write_turns(channel, block, phase, turns + more);
  }

 private:
  /// Every second level, which adds a fifteenth to the file.
  void make_pyramid(const h5::Node& file, const ResultInfo& info) {
    constexpr int kTopLevel = 10;
    static_assert(1 << kTopLevel <= kBlock);
    const int side = std::max(info.rows, info.cols);
    // Smaller results are shrunk faster than a picture of them is sent.
    if (side <= 2 * kBlock) return;
    const h5::Node group = file.make_group("pyramid");
    for (int level = 2; level <= kTopLevel && side >> level >= kChunk / 4; level += 2) {
      const int chunk = std::max(16, kBlock >> level);
      for (const Quantity quantity : {Quantity::amplitude, Quantity::unwrapped_phase}) {
        levels_.push_back(
            {quantity, level,
             group.make_array(pyramid_name(quantity, level), h5::Type::f32,
                              h5::shape_of(info.channels.size(), divide_up(info.rows, 1 << level),
                                           divide_up(info.cols, 1 << level)),
                              h5::shape_of(1, chunk, chunk))});
      }
    }
  }

  void write_turns(int channel, const cv::Rect& block, const cv::Mat1f& phase, const cv::Mat1i& turns) const {
    if (turns.empty()) return write_means(Quantity::unwrapped_phase, channel, block, phase);
    for_each_deflated_chunk(turns, chunk_, [&](const cv::Point& at, const std::string& bytes) {
      turns_.write_chunk(h5::shape_of(channel, block.y + at.y, block.x + at.x), bytes);
    });
    cv::Mat1f unwrapped;
    turns.convertTo(unwrapped, CV_32F, 2 * kPi);
    write_means(Quantity::unwrapped_phase, channel, block, unwrapped += phase);
  }

  void write_means(Quantity of, int channel, const cv::Rect& block, cv::Mat means) const {
    for (const auto& [quantity, level, array] : levels_) {
      if (quantity != of) continue;
      means = shrunk(means, 4, quantity);
      array.write(h5::shape_of(channel, block.y >> level, block.x >> level),
                  h5::shape_of(1, means.rows, means.cols), h5::Type::f32, means.data);
    }
  }

  struct Level {
    Quantity quantity;
    int level;
    h5::Node array;
  };

  h5::Shape shape_;
  cv::Size chunk_;
  h5::Node amplitude_, phase_, turns_;
  std::vector<Level> levels_;
};

PolarImage rendered(const Renderer& render, int channel, const cv::Rect& area) {
  PolarImage image{cv::Mat1f(area.size()), cv::Mat1f(area.size())};
  parallel_for(divide_up(area.height, render.rows), [&](int strip) {
    const int top = strip * render.rows;
    const auto pixels =
        render.pixels(channel, cv::Rect(area.x, area.y + top, area.width, render.rows) & area);
    for (int row = 0; row < pixels.rows; ++row)
      to_polar(pixels[row], area.width, image.amplitude[top + row], image.phase[top + row]);
  });
  return image;
}

}  // namespace

void write_result_image(const h5::Node& file, const ResultInfo& info, const Renderer& render, Run& run) {
  h5::set_format(file, kResultFormat, kResultVersion);
  file.set("arcfpm_version", version());
  file.set("pixel_size_m", info.pixel_size_m);
  if (info.longest_phase_period_m > 0) file.set("longest_phase_period_m", info.longest_phase_period_m);
  file.set("quality", dump_json(quality_to_json(info.quality)));
  if (info.is_preview) file.set("preview", 1);
  write_channels(file, info.channels);
  const h5::Node pose = file.make_group("pose");
  for (const auto& [name, value] : kPoseParameters) pose.set(std::string(name), info.pose.pose.*value);
  pose.set("json", dump_json(pose_to_json(info.pose)));

  const ImageArrays arrays(file, info);
  const int at_once = run.at_once(kBytesPerBlock);
  const File on_disk(file.path(), O_RDONLY);
  BlockUnwrapper unwrapper({info.cols, info.rows}, kBlock);
  run.stage("write", 1LL * unwrapper.count() * length(info.channels));
  for (int channel = 0; channel < length(info.channels); ++channel) {
    const auto write_block = [&](int i) {
      const cv::Rect own = unwrapper.block(i) - unwrapper.with_halo(i).tl();
      const PolarImage image = rendered(render, channel, unwrapper.with_halo(i));
      arrays.write(channel, unwrapper.block(i), {image.amplitude(own), image.phase(own)},
                   unwrapper.own_turns(i, image));
      on_disk.start_sync();
      run.advance();
    };
    parallel_for(unwrapper.count(), write_block, at_once);
    const std::vector<int> offsets = unwrapper.offsets();
    const auto join_block = [&](int i) {
      run.checkpoint();
      if (offsets[i] != 0) arrays.add_turns(channel, unwrapper.block(i), offsets[i]);
    };
    parallel_for(unwrapper.count(), join_block, at_once);
  }
}

void write_result_planes(const h5::Node& file, const ResultInfo& info,
                         const std::function<Renderer(int)>& renderer_of, Run& run) {
  const int planes = length(info.planes_m);
  if (planes == 0) return;
  const h5::Node group = file.make_group(kPlanes);
  group.put("z_m", h5::shape_of(planes), info.planes_m.data());
  group.set("medium_index", info.medium_index);
  const auto make = [&](const char* name) {
    return group.make_array(name, h5::Type::f32,
                            h5::shape_of(info.channels.size(), planes, info.rows, info.cols),
                            {1, 1, kChunk, kChunk});
  };
  const h5::Node amplitude = make("amplitude");
  const h5::Node phase = make("phase");
  const File on_disk(file.path(), O_RDONLY);
  const int across = divide_up(info.cols, kBlock);
  const int blocks = across * divide_up(info.rows, kBlock);
  run.stage("planes", 1LL * blocks * planes * length(info.channels));
  for (int channel = 0; channel < length(info.channels); ++channel) {
    const auto write_block = [&](int i) {
      const int plane = i % planes;
      const cv::Rect block =
          cv::Rect(i / planes % across * kBlock, i / planes / across * kBlock, kBlock, kBlock) &
          cv::Rect(0, 0, info.cols, info.rows);
      const PolarImage image = rendered(renderer_of(plane), channel, block);
      write_chunks(amplitude, chunk_of(info), h5::shape_of(channel, plane), block, image.amplitude);
      write_chunks(phase, chunk_of(info), h5::shape_of(channel, plane), block, image.phase);
      on_disk.start_sync();
      run.advance();
    };
    parallel_for(blocks * planes, write_block, run.at_once(kBytesPerBlock));
  }
}

}  // namespace arcfpm
