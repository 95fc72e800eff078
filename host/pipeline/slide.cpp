// Fields from memory.

#include "arcfpm/scan.hpp"
#include "io/containers/raw_frames.hpp"
#include "pipeline/field_sink.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

DatasetContents without_frames(const DatasetInfo& info, const CameraImages& camera) {
  DatasetContents contents;
  contents.path = "frames in memory";
  contents.info = info;
  validate(info, contents.path);
  const int channels = length(info.channels);
  contents.stacks.resize(volume(channels, info.stage_positions_m.size()));
  for (const auto& [values, member] :
       {std::pair(&camera.dark, &StackSource::dark), {&camera.flat, &StackSource::flat}}) {
    if (values->empty()) continue;
    if (values->size() != volume(channels, info.rows, info.cols))
      refuse(contents.path, "{} values are not a dark or flat frame of {}x{} for each of {} channels",
             values->size(), info.cols, info.rows, channels);
    const cv::Mat all = cv::Mat(*values, true).reshape(1, channels * info.rows);
    for (int i = 0; i < length(contents.stacks); ++i) {
      contents.stacks[i].*member = i >= channels ? contents.stacks[i % channels].*member
                                                 : std::make_shared<FrameSource>(memory_frames(
                                                       {all.rowRange(i * info.rows, (i + 1) * info.rows)}));
    }
  }
  return contents;
}

}  // namespace

class Slide::State {
 public:
  State(const DatasetInfo& info, const fs::path& output, ReconstructionOptions options, const Job& job,
        const CameraImages& camera)
      : run_(job),
        contents_(without_frames(info, camera)),
        options_(std::move(options)),
        folder_(fs::absolute(output).parent_path()) {
    if (options_.shard_count > 0) fail("fields from memory make a whole result, and no shard");
    options_.on_field = [this, own = options_.on_field](const FieldReport& report) {
      finished_.push_back(report);
      if (own) own(report);
    };
    const SlideJob slide{contents_, stamps_, output, options_, run_, true};
    validate(slide);
    sink_ = begin_slide(slide);
    if (const std::string doubt = doubt_about_stage(info); !doubt.empty()) run_.warn(doubt);
  }

  template <class Pixel>
  std::vector<FieldReport> add(int position, std::span<const Pixel> pixels) {
    require_open();
    const DatasetInfo& info = contents_.info;
    static_cast<void>(contents_.stack(0, position));
    const std::size_t each = volume(info.rows, info.cols);
    if (pixels.size() != each * info.frame_count() * info.channels.size()) {
      refuse(contents_.path, "{} values are not {} channels of {} frames of {}x{}; hand over one whole field",
             pixels.size(), info.channels.size(), info.frame_count(), info.cols, info.rows);
    }
    for (int channel = 0; channel < length(info.channels); ++channel) {
      std::vector<cv::Mat> views;
      for (int i = 0; i < info.frame_count(); ++i, pixels = pixels.subspan(each))
        views.emplace_back(info.rows, info.cols, cv::DataType<Pixel>::type,
                           const_cast<Pixel*>(pixels.data()));
      frames_at(position, channel) = memory_frames(std::move(views));
    }
    try {
      sink_->take({position});
      let_go(position, !sink_->has_solved(position));
    } catch (...) {
      sink_->withdraw(position);
      let_go(position, false);
      throw;
    }
    run_.stage("wait");
    return std::exchange(finished_, {});
  }

  [[nodiscard]] std::vector<int> missing() const {
    require_open();
    std::vector<int> positions;
    for (int position = 0; position < length(contents_.info.stage_positions_m); ++position) {
      if (!sink_->has_solved(position) && !contents_.stack(0, position).frames.read)
        positions.push_back(position);
    }
    return positions;
  }

  ReconstructionSummary finish() {
    if (const std::vector<int> lacking = missing(); !lacking.empty())
      fail("the slide lacks field {}; add every field before it is finished", short_list(lacking));
    sink_->take({});
    return std::exchange(sink_, nullptr)->finish();
  }

 private:
  void require_open() const {
    if (!sink_) fail("the slide is finished; begin a new one");
  }

  FrameSource& frames_at(int position, int channel) {
    return contents_.stacks.at(volume(position, contents_.info.channels.size()) + channel).frames;
  }

  /// Of the caller's memory. A field that must wait does so on disk, since there can be many.
  void let_go(int position, bool keep) {
    for (int channel = 0; channel < length(contents_.info.channels); ++channel) {
      const FrameSource frames = std::exchange(frames_at(position, channel), {});
      if (!keep) continue;
      if (!spill_) spill_ = std::make_shared<File>(File::scratch(folder_));
      const std::uint64_t start = spill_->size();
      for (int i = 0; i < frames.count; ++i)
        spill_->write(spill_->size(), frames.read(i, frames.area()).data,
                      static_cast<std::size_t>(frames.frame_bytes()));
      frames_at(position, channel) =
          raw_frames(spill_, start, frames.count, frames.size, sample_type(frames.depth));
    }
  }

  Run run_;
  DatasetContents contents_;
  InputStamps stamps_{contents_};
  ReconstructionOptions options_;
  fs::path folder_;
  std::shared_ptr<File> spill_;
  std::vector<FieldReport> finished_;
  std::unique_ptr<FieldSink> sink_;
};

Slide::Slide(const DatasetInfo& info, const fs::path& output, const ReconstructionOptions& options,
             const Job& job, const CameraImages& camera)
    : state_(std::make_shared<State>(info, output, options, job, camera)) {}

std::vector<FieldReport> Slide::add(int position, std::span<const float> frames) {
  return state_->add(position, frames);
}
std::vector<FieldReport> Slide::add(int position, std::span<const std::uint16_t> frames) {
  return state_->add(position, frames);
}
std::vector<FieldReport> Slide::add(int position, std::span<const std::uint8_t> frames) {
  return state_->add(position, frames);
}

std::vector<int> Slide::missing() const { return state_->missing(); }

ReconstructionSummary Slide::finish() { return state_->finish(); }

}  // namespace arcfpm
