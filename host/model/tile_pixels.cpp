#include "model/tile_pixels.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"
#include "support/rows.hpp"

namespace arcfpm {
namespace {

constexpr float kNan = std::numeric_limits<float>::quiet_NaN();

/// Gives a hot pixel the mean light of its neighbours, in the camera's own numbers.
void mend(const cv::Point& hot, const cv::Mat1f& dark, cv::Mat& raw) {
  const cv::Rect around = cv::Rect(hot.x - 1, hot.y - 1, 3, 3) & cv::Rect({0, 0}, raw.size());
  const cv::Rect own(hot, cv::Size(1, 1));
  const auto darkness = [&](const cv::Rect& area) { return dark.empty() ? 0 : cv::sum(dark(area))[0]; };
  raw(own) = 0;
  raw(own) =
      (cv::sum(raw(around))[0] - darkness(around) + darkness(own)) / (around.area() - 1) + darkness(own);
}

class TilePixels {
 public:
  TilePixels(const Stack& stack, const Survey& survey, const cv::Rect& tile, const cv::Rect& measured,
             std::vector<int> order, RawReader read)
      : side_(tile.width), order_(std::move(order)), read_(std::move(read)) {
    const cv::Rect used = measured & stack.frames.area();
    in_tile_ = used - tile.tl();
    in_raw_ = used - (read_ ? tile & stack.frames.area() : used).tl();
    if (!read_) read_ = [&stack, used](int led) { return stack.frames.read(led, used); };
    for (const cv::Point& hot : survey.hot_pixels) {
      if (used.contains(hot)) hot_pixels_.push_back(hot - used.tl());
    }
    if (!stack.dark.empty()) dark_ = stack.dark(used);
    if (!survey.flattening.empty()) flattening_ = survey.flattening(used);
    zeros_.assign(used.width, 0);
    ones_.assign(used.width, 1);
    offset_ = static_cast<float>(survey.offset);
  }

  /// Gives a row's response by column.
  [[nodiscard]] auto responses_in(int row) const {
    return [gains = flattening_.empty() ? ones_.data() : flattening_[row],
            dark = dark_.empty() ? zeros_.data() : dark_[row], offset = offset_](int col) {
      return PixelResponse{gains[col], offset * (1 - gains[col]) - gains[col] * dark[col]};
    };
  }

  void respond(PixelResponse* response) const {
    ignore_margin(response, {kNan, 0});
    for (int row = 0; row < in_tile_.height; ++row) {
      const auto response_at = responses_in(row);
      for (int col = 0; col < in_tile_.width; ++col) line_of(response, row)[col] = response_at(col);
    }
  }

  void read(int frame, float* pixels) const {
    ignore_margin(pixels, kNan);
    const cv::Mat raw = mended(frame);
    if (raw.depth() == CV_8U) return convert<std::uint8_t>(raw, pixels);
    if (raw.depth() == CV_16U) return convert<std::uint16_t>(raw, pixels);
    convert<float>(raw, pixels);
  }

  void read_counts(int frame, void* counts) const {
    const cv::Mat raw = mended(frame);
    raw.copyTo(cv::Mat(side_, side_, raw.type(), counts)(in_tile_));
  }

 private:
  [[nodiscard]] cv::Mat mended(int frame) const {
    cv::Mat raw = read_(order_[frame])(in_raw_);
    if (!hot_pixels_.empty()) raw = raw.clone();
    for (const cv::Point& hot : hot_pixels_) mend(hot, dark_, raw);
    return raw;
  }

  template <class Value>
  [[nodiscard]] Value* line_of(Value* tile, int row) const {
    return tile + volume(in_tile_.y + row, side_) + in_tile_.x;
  }

  template <class Value>
  void ignore_margin(Value* tile, Value ignored) const {
    Value* done = tile;
    for (int row = 0; row < in_tile_.height; ++row) {
      std::fill(done, line_of(tile, row), ignored);
      done = line_of(tile, row) + in_tile_.width;
    }
    std::fill(done, tile + volume(side_, side_), ignored);
  }

  template <class Sample>
  ARCFPM_WIDE void convert(const cv::Mat& raw, float* pixels) const {
    // A tile's rows are short and far apart in their frame, so the processor does not foresee them.
    constexpr int kRowsAhead = 8;
    constexpr int kSamplesPerLine = 64 / sizeof(Sample);
    const int cols = raw.cols;
    for (int row = 0; row < raw.rows; ++row) {
      const Sample* ahead = raw.ptr<Sample>(std::min(row + kRowsAhead, raw.rows - 1));
      for (int col = 0; col < cols; col += kSamplesPerLine) __builtin_prefetch(ahead + col);
      __builtin_prefetch(ahead + cols - 1);
      const Sample* __restrict from = raw.ptr<Sample>(row);
      float* __restrict to = line_of(pixels, row);
#pragma omp simd
      for (int col = 0; col < cols; ++col) to[col] = from[col];
      if (dark_.empty() && flattening_.empty()) continue;
      const auto response_at = responses_in(row);
#pragma omp simd
      for (int col = 0; col < cols; ++col)
        to[col] = response_at(col).gain * to[col] + response_at(col).offset;
    }
  }

  int side_;
  std::vector<int> order_;
  RawReader read_;
  /// Where the measured part lies in the tile, and in what `read_` gives. All that follows is of that part.
  cv::Rect in_tile_, in_raw_;
  std::vector<cv::Point> hot_pixels_;
  cv::Mat1f dark_, flattening_;
  /// A row that stands in for either.
  std::vector<float> zeros_, ones_;
  float offset_ = 0;
};

}  // namespace

double lowest_ceiling(const Stack& stack, const Survey& survey, const cv::Rect& area) {
  // Resampling rounds off the edge of a clipped patch.
  constexpr double kRoundedOff = 0.98;
  const cv::Rect used = area & stack.frames.area();
  if (survey.saturation == HUGE_VAL) return HUGE_VAL;
  cv::Mat1f ceilings(used.size(), static_cast<float>(survey.saturation - survey.offset));
  if (!stack.dark.empty()) ceilings -= stack.dark(used);
  if (!survey.flattening.empty()) ceilings = ceilings.mul(survey.flattening(used));
  cv::patchNaNs(ceilings, survey.saturation);
  return survey.offset + kRoundedOff * quantile(values_of(ceilings), 0.02);
}

void attach_clean_pixels(TileInput& input, const Stack& stack, const Survey& survey, const cv::Rect& tile,
                         const cv::Rect& measured, std::vector<int> order, RawReader read) {
  const auto pixels =
      std::make_shared<const TilePixels>(stack, survey, tile, measured, std::move(order), std::move(read));
  input.read = std::bind_front(&TilePixels::read, pixels);
  input.counts = {stack.frames.depth == CV_32F ? 0 : CV_ELEM_SIZE1(stack.frames.depth),
                  std::bind_front(&TilePixels::read_counts, pixels),
                  std::bind_front(&TilePixels::respond, pixels)};
}

}  // namespace arcfpm
