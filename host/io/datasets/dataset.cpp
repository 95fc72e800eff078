#include <opencv2/core.hpp>

#include "io/containers/hdf5_frames.hpp"
#include "io/containers/image_file.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/dataset_hdf5.hpp"
#include "io/datasets/input_stamps.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

DatasetContents read_any(const fs::path& path) {
  if (const auto rig = rig_file_at(path)) return read_rig(*rig);
  if (const std::string advice = conversion_advice(path); !advice.empty()) refuse(path, "{}", advice);
  if (std::error_code ignored; !fs::is_directory(path, ignored)) {
    require_regular_file(path);
    DatasetContents contents = is_image_name(path) ? DatasetContents() : read_array_dataset(path, {});
    if (!contents.info.led_positions_m.empty() || contents.info.magnification != 0) return contents;
  }
  refuse(path,
         "frames alone do not describe the microscope; write a rig file with 'arcfpm rig --from PATH -o "
         "rig.toml', fill it in, and give that as the input");
}

/// By channel, and also by position if the stacks have their own.
void save_camera_frames(const DatasetContents& contents, const char* name, CameraFrames StackSource::*member,
                        const h5::Node& file, Run& run) {
  const std::vector<StackSource>& stacks = contents.stacks;
  const DatasetInfo& info = contents.info;
  if (!(stacks[0].*member)) return;
  const int channels = length(info.channels);
  bool shared = true;
  for (int i = channels; i < length(stacks); ++i)
    shared = shared && stacks[i].*member == stacks[i % channels].*member;
  const auto shape = [&](auto position, auto... rest) {
    return shared ? h5::shape_of(rest...) : h5::shape_of(position, rest...);
  };
  const h5::Node array =
      file.make_array(name, h5::Type::f32, shape(length(stacks) / channels, channels, info.rows, info.cols));
  for (int i = 0; i < (shared ? channels : length(stacks)); ++i)
    array.write(shape(i / channels, i % channels, 0, 0), shape(1, 1, info.rows, info.cols), h5::Type::f32,
                contents.mean_of(stacks[i].*member, run).data);
}

}  // namespace

std::optional<fs::path> rig_file_at(const fs::path& path) {
  std::error_code ignored;
  if (fs::is_directory(path, ignored))
    return fs::exists(path / "rig.toml", ignored) ? std::optional(path / "rig.toml") : std::nullopt;
  if (!conversion_advice(path).empty()) return std::nullopt;
  require_regular_file(path);
  return is_image_name(path) || is_array_name(path) || h5::is_hdf5(path) ? std::nullopt : std::optional(path);
}

Dataset::Dataset(std::shared_ptr<const DatasetContents> contents) : contents_(std::move(contents)) {}

Dataset Dataset::open(const fs::path& path) {
  return Dataset(std::make_shared<DatasetContents>(completed(read_any(path))));
}

Dataset Dataset::from_memory(const DatasetInfo& info, std::span<const float> frames) {
  DatasetContents contents;
  contents.path = "frames in memory";
  contents.info = info;
  validate(info, contents.path);
  const std::size_t stacks = info.channels.size() * info.stage_positions_m.size();
  const std::size_t pixels = volume(info.rows, info.cols);
  if (frames.size() != stacks * info.frame_count() * pixels) {
    refuse(contents.path,
           "{} values are not {} stacks of {} frames of {}x{}; there must be one frame per LED position or "
           "pattern",
           frames.size(), stacks, info.frame_count(), info.cols, info.rows);
  }
  while (!frames.empty()) {
    std::vector<cv::Mat> copies(info.frame_count());
    for (cv::Mat& copy : copies) {
      copy.create(info.rows, info.cols, CV_32F);
      std::copy_n(frames.begin(), pixels, copy.ptr<float>());
      frames = frames.subspan(pixels);
    }
    contents.stacks.emplace_back().frames = memory_frames(std::move(copies));
  }
  return Dataset(std::make_shared<DatasetContents>(completed(std::move(contents))));
}

const DatasetInfo& Dataset::info() const { return contents_->info; }

const std::vector<fs::path>& Dataset::files() const { return contents_->all_files(); }

std::vector<float> Dataset::frame(int led, int channel, int position) const {
  const FrameSource& frames = contents_->stack(channel, position).frames;
  if (led < 0 || led >= frames.count)
    refuse(contents_->path, "has no LED {}; they count from 0 to {}", led, frames.count - 1);
  std::vector<float> pixels(frames.size.area());
  frames.read(led, frames.area()).convertTo(cv::Mat(frames.size, CV_32F, pixels.data()), CV_32F);
  return pixels;
}

void Dataset::save(const fs::path& path, bool overwrite, const Job& job) const {
  Run run(job);
  contents_->require_no_input(path);
  for (const std::string& note : contents_->notes) run.warn(note);
  OutputFile output(path, overwrite);
  const InputStamps stamps(*contents_);
  {
    const std::vector<StackSource>& stacks = contents_->stacks;
    const int depth = std::ranges::max(stacks, {}, [](const StackSource& stack) {
                        return stack.frames.depth;
                      }).frames.depth;
    const DatasetWriter writer(output.partial(), info(), hdf5_type(depth));
    const int leds = info().frame_count();
    const int channels = length(info().channels);
    run.stage("import", static_cast<long long>(leds) * length(stacks));
    parallel_for(
        leds * length(stacks),
        [&](int item) {
          const FrameSource& frames = stacks[item / leds].frames;
          cv::Mat frame = frames.read(item % leds, frames.area());
          if (frame.depth() != depth) frame.convertTo(frame, depth);
          writer.write_frame(item / leds / channels, item / leds % channels, item % leds, frame);
          run.advance();
        },
        run.at_once(16 * stacks[0].frames.frame_bytes()));
    for (const auto& [name, member] : kCameraFrames)
      save_camera_frames(*contents_, name, member, writer.file(), run);
    for (int i = 0; i < length(stacks); ++i) stamps.require_unchanged(i % channels, i / channels);
    writer.file().flush();
  }
  output.commit();
}

}  // namespace arcfpm
