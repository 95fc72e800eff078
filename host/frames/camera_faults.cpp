#include "frames/camera_faults.hpp"

#include <fmt/format.h>

#include <opencv2/imgproc.hpp>
#include <ranges>

#include "frames/survey.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// So many of the darkest frames show what all of them have.
constexpr int kExamples = 4;
/// Counters and sensors' registers take a row or two, and a printed time eight.
constexpr int kMostStampRows = 8;

/// The darkest first, wherever their counts have wrapped to.
std::vector<int> by_brightness(std::span<const Thumbnail> thumbnails) {
  std::vector<double> sums(thumbnails.size());
  std::ranges::transform(thumbnails, sums.begin(),
                         [](const Thumbnail& one) { return cv::norm(one.means, cv::NORM_L1); });
  return sorted_indices(length(sums), [&](int frame) { return sums[frame]; });
}

cv::Mat1f as_floats(const cv::Mat& pixels) {
  cv::Mat1f values;
  pixels.convertTo(values, CV_32F);
  return values;
}

/// 256 or 65536 if unsigned counts were saved as signed numbers of that many values; else 0.
float wrapped_span(const FrameSource& frames, std::span<const Thumbnail> thumbnails) {
  const float lowest = std::ranges::min(thumbnails, {}, &Thumbnail::lowest).lowest;
  const float peak = std::ranges::max(thumbnails, {}, &Thumbnail::peak).peak;
  const float span = lowest >= -128 && peak < 128 ? 256 : 65536;
  if (lowest > -span / 16 || lowest < -span / 2 || peak >= span / 2 || lowest != std::floor(lowest) ||
      peak != std::floor(peak))
    return 0;
  // Numbers that are truly signed have their noise around zero.
  const cv::Mat darkest = frames.read(by_brightness(thumbnails)[0], frames.area());
  return 1000LL * cv::countNonZero((darkest < 0) & (darkest > -span / 16)) > frames.size.area() ? 0 : span;
}

cv::Mat1f unwrapped(const cv::Mat& pixels, float span) {
  cv::Mat1f values = pixels.clone();
  for (float& value : values) value += value < 0 ? span : 0;
  return values;
}

/// Pixels that hold no light, and the nearest row that does.
struct Stamp {
  cv::Rect area;
  int clean_row;
};

/// What a dark frame's pixels can be, by those in its middle.
struct DarkRange {
  /// `light` is by how much the brightest frame is brighter.
  DarkRange(const cv::Mat1f& middle, double light) {
    std::vector<float> values = sample_of(middle);
    std::erase_if(values, [](float value) { return !std::isfinite(value); });
    if (values.empty()) return;
    const double low = quantile(values, 0.001);
    const double typical = median(values);
    const double high = quantile(values, 0.999);
    usual = 2 * high - low;
    most = std::max(usual, high + light / 4);
    // Nothing is darker than no light, but without darkfield a speck of dust may be darker than all else.
    if (light > 4 * (typical - low)) least = low - 2 * (typical - low) - light / 1000;
  }

  double least = -HUGE_VAL;
  double usual = HUGE_VAL;
  double most = HUGE_VAL;
};

/// The outer rows of the darkest frames, the outermost first.
class Edge {
 public:
  explicit Edge(const cv::Size& size) : odd_(size, 0), shining_(size, 0) {}

  void add(const cv::Mat1f& rows, const DarkRange& range) {
    cv::add(odd_, 1, odd_, (rows > range.most) | (rows < range.least));
    cv::add(shining_, 1, shining_, rows > range.usual);
    ++count_;
  }

  /// A stamp has a run of pixels that no light explains, and lacks the halo that the optics give to dust.
  [[nodiscard]] cv::Rect stamp() const {
    constexpr int kLeastRun = 3;
    cv::Mat1b runs;
    cv::erode(2 * odd_ >= count_, runs, cv::Mat1b::ones(1, kLeastRun), {-1, -1}, 1, cv::BORDER_CONSTANT, 0);
    const int rows = cv::boundingRect(runs).br().y;
    if (rows == 0 || rows == odd_.rows) return {};
    const cv::Rect found = cv::boundingRect(odd_.rowRange(0, rows));
    const cv::Rect below(found.x, rows, found.width, 1);
    const bool has_halo =
        4 * cv::countNonZero(2 * shining_(below) >= count_) > cv::countNonZero(runs.row(rows - 1));
    return has_halo ? cv::Rect() : cv::Rect(found.x, 0, found.width, rows);
  }

 private:
  /// In how many frames a pixel is out of range, and above the usual.
  cv::Mat1b odd_, shining_;
  int count_ = 0;
};

cv::Rect middle_rows(const FrameSource& frames, int count) {
  return cv::Rect(0, (frames.size.height - count) / 2, frames.size.width, count) & frames.area();
}

std::vector<Stamp> find_stamps(const FrameSource& frames, std::span<const Thumbnail> thumbnails) {
  const std::vector<int> order = by_brightness(thumbnails);
  const auto [width, height] = frames.size;
  const int rows = std::min(kMostStampRows + 1, height / 4);
  Edge top({width, rows});
  Edge bottom({width, rows});
  for (const int frame : order | std::views::take(kExamples)) {
    const cv::Mat whole = frames.whole_frames ? frames.read(frame, frames.area()) : cv::Mat();
    const auto part = [&](const cv::Rect& area) {
      return as_floats(whole.empty() ? frames.read(frame, area) : whole(area));
    };
    const DarkRange range(part(middle_rows(frames, std::min(64, height - 2 * rows))),
                          cv::mean(thumbnails[order.back()].means - thumbnails[frame].means)[0]);
    top.add(part({0, 0, width, rows}), range);
    cv::Mat1f flipped;
    cv::flip(part({0, height - rows, width, rows}), flipped, 0);
    bottom.add(flipped, range);
  }
  std::vector<Stamp> stamps;
  if (const cv::Rect high = top.stamp(); !high.empty()) stamps.push_back({high, high.height});
  if (const cv::Rect low = bottom.stamp(); !low.empty())
    stamps.push_back({low + cv::Point(0, height - low.height), height - low.height - 1});
  return stamps;
}

FrameSource without(const Stamp& stamp, FrameSource source) {
  source.read = [stamp, read = source.read](int frame, const cv::Rect& area) {
    const cv::Rect hit = stamp.area & area;
    if (hit.empty()) return read(frame, area);
    const cv::Rect clean(hit.x, stamp.clean_row, hit.width, 1);
    const cv::Rect all = area | clean;
    const cv::Mat pixels = read(frame, all);
    cv::Mat mended = pixels(area - all.tl()).clone();
    cv::repeat(pixels(clean - all.tl()), hit.height, 1, mended(hit - area.tl()));
    return mended;
  };
  return source;
}

}  // namespace

bool mend_camera_faults(Stack& stack, std::span<const Thumbnail> thumbnails, std::vector<Finding>& findings) {
  const float span = wrapped_span(stack.frames, thumbnails);
  if (span > 0) {
    stack.frames.read = [span, read = stack.frames.read](int frame, const cv::Rect& area) {
      return cv::Mat(unwrapped(read(frame, area), span));
    };
    if (!stack.flat.empty()) stack.flat = unwrapped(stack.flat, span);
    findings.emplace_back(
        fmt::format("the brightest pixels are negative, as unsigned counts were saved as signed "
                    "numbers; {} is added to them. Save them as uint{:.0f}",
                    span, std::log2(span)),
        Grade::good);
  }
  const std::vector<Stamp> stamps = find_stamps(stack.frames, thumbnails);
  for (const Stamp& stamp : stamps) {
    stack.frames = without(stamp, stack.frames);
    for (cv::Mat1f* frame : {&stack.dark, &stack.flat}) {
      if (!frame->empty()) *frame = without(stamp, memory_frames({*frame})).read(0, stack.frames.area());
    }
    findings.emplace_back(
        fmt::format(
            "columns {} to {} of the {} {} hold no light, but a stamp like a time or a counter; the next "
            "row stands in for them. Turn off the camera's embedded data",
            stamp.area.x, stamp.area.br().x - 1, stamp.area.y == 0 ? "first" : "last",
            stamp.area.height == 1 ? "row" : fmt::format("{} rows", stamp.area.height)),
        Grade::good);
  }
  return span > 0 || !stamps.empty();
}

int packing_period(const FrameSource& frames, std::span<const Thumbnail> thumbnails) {
  // Bytes at random differ by 85 on average. No camera's own 8 bits are half as rough.
  constexpr double kRandomStep = 85;
  if (frames.depth != CV_8U) return 0;
  const auto roughest = std::ranges::max_element(thumbnails, {}, [](const Thumbnail& one) {
    return cv::norm(one.means.rowRange(1, one.means.rows), one.means.rowRange(0, one.means.rows - 1),
                    cv::NORM_L1);
  });
  const auto frame = static_cast<int>(roughest - thumbnails.begin());
  const cv::Mat pixels = frames.read(frame, middle_rows(frames, 128));
  // Two rows apart, where a colour sensor repeats.
  cv::Mat steps;
  cv::absdiff(pixels.rowRange(2, pixels.rows), pixels.rowRange(0, pixels.rows - 2), steps);
  cv::Mat1f by_column;
  cv::reduce(steps, by_column, 0, cv::REDUCE_AVG, CV_32F);
  // Two bytes for a pixel, three for two, five for four and seven for four.
  for (const int period : {2, 3, 5, 7}) {
    std::vector<double> phases(period, 0);
    const int count = by_column.cols / period;
    for (int col = 0; col < count * period; ++col) phases[col % period] += by_column(col) / count;
    const auto [smooth, rough] = std::ranges::minmax(phases);
    if (rough > kRandomStep / 2 && smooth < rough / 2.5) return period;
  }
  return 0;
}

bool is_piled_up(const cv::Mat& frame, float peak) {
  // Without a ceiling the top value is rarer than those just below it. Hot pixels are stuck at it, but few.
  constexpr int kLeastPile = 20;
  const int at_top = cv::countNonZero(frame == peak);
  double next = 0;
  cv::minMaxLoc(frame, nullptr, &next, nullptr, nullptr, frame < peak);
  return at_top >= kLeastPile && at_top > 2 * cv::countNonZero(frame == next);
}

bool is_piled_up_softly(const cv::Mat& frame, float peak) {
  const auto above = [&](float share) { return cv::countNonZero(frame > share * peak); };
  return above(kSoftCeiling) > 4 * (above(square(kSoftCeiling)) - above(kSoftCeiling));
}

}  // namespace arcfpm
