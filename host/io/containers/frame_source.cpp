#include "io/containers/frame_source.hpp"

#include <opencv2/core.hpp>

#include "support/numbers.hpp"

namespace arcfpm {

cv::Rect FrameSource::chunks_around(const cv::Rect& part) const {
  const auto [width, height] = chunk;
  return area() & cv::Rect(cv::Point(part.x / width * width, part.y / height * height),
                           cv::Point(round_up(part.br().x, width), round_up(part.br().y, height)));
}

FrameSource memory_frames(std::vector<cv::Mat> frames) {
  FrameSource source{length(frames), frames.at(0).size(), frames.at(0).depth()};
  source.read = [frames = std::move(frames)](int frame, const cv::Rect& area) {
    return frames.at(frame)(area);
  };
  return source;
}

FrameSource joined(std::vector<FrameSource> parts) {
  if (parts.size() == 1) return parts[0];
  FrameSource source = parts.at(0);
  std::vector<int> starts;
  starts.reserve(parts.size());
  source.count = 0;
  for (const FrameSource& part : parts)
    starts.push_back(std::exchange(source.count, source.count + part.count));
  source.read = [starts, parts = std::move(parts)](int frame, const cv::Rect& area) {
    const auto part = std::ranges::upper_bound(starts, frame) - starts.begin() - 1;
    return parts[part].read(frame - starts[part], area);
  };
  return source;
}

FrameSource squared(FrameSource source) {
  source.depth = source.depth == CV_8U ? CV_16U : CV_32F;
  source.read = [read = source.read, depth = source.depth](int frame, const cv::Rect& area) {
    cv::Mat values;
    read(frame, area).convertTo(values, depth);
    return cv::Mat(values.mul(values));
  };
  return source;
}

double linearised(double stored, double gamma) {
  return gamma == 1 ? stored : std::pow(std::max(0.0, stored), gamma);
}

cv::Mat1f linearised(const cv::Mat& stored, double gamma) {
  cv::Mat1f values;
  stored.convertTo(values, CV_32F);
  for (float& value : values) value = value < 0 ? 0 : std::pow(value, static_cast<float>(gamma));
  return values;
}

FrameSource linearised(FrameSource source, double gamma) {
  source.depth = CV_32F;
  source.read = [read = source.read, gamma](int frame, const cv::Rect& area) -> cv::Mat {
    return linearised(read(frame, area), gamma);
  };
  return source;
}

FrameSource oriented(FrameSource source, int orientation) {
  const bool flip_columns = (orientation & 1) != 0;
  const bool flip_rows = (orientation & 2) != 0;
  const bool transpose = (orientation & 4) != 0;
  if (orientation == 0) return source;
  if (transpose) std::swap(source.size.width, source.size.height);
  source.read = [=, read = source.read, size = source.size](int frame, cv::Rect area) {
    if (flip_columns) area.x = size.width - area.br().x;
    if (flip_rows) area.y = size.height - area.br().y;
    cv::Mat image = transpose ? cv::Mat(read(frame, {area.y, area.x, area.height, area.width}).t())
                              : read(frame, area).clone();
    if (flip_columns) cv::flip(image, image, 1);
    if (flip_rows) cv::flip(image, image, 0);
    return image;
  };
  return source;
}

FrameSource bayer_plane(FrameSource source, cv::Point site) {
  source.size = source.size / 2;
  source.read = [read = source.read, site](int frame, const cv::Rect& area) {
    // Each row of the reshaped image holds a pair of rows, and each element a pair of pixels.
    const cv::Mat pairs = read(frame, {area.tl() * 2, area.size() * 2}).clone().reshape(2, area.height);
    cv::Mat plane;
    cv::extractChannel(pairs.colRange(site.y * area.width, (site.y + 1) * area.width), plane, site.x);
    return plane;
  };
  return source;
}

cv::Mat with_frame_depth(const cv::Mat& image) {
  if (image.depth() == CV_8U || image.depth() == CV_16U || image.depth() == CV_32F) return image;
  cv::Mat floats;
  image.convertTo(floats, CV_32F);
  return floats;
}

}  // namespace arcfpm
