#pragma once

// A result against the truth of its simulation.

#include <opencv2/imgproc.hpp>

#include "fixtures.hpp"
#include "io/containers/hdf5.hpp"
#include "stitch/registration.hpp"
#include "support/numbers.hpp"

namespace arcfpm::test {

struct Errors {
  double amplitude, phase_detail;
};

inline Image truth_of(const fs::path& dataset) {
  const h5::Node array = h5::Node::open(dataset).child("truth").child("object");
  const h5::Shape shape = array.shape();
  Image truth(static_cast<int>(shape[0]), static_cast<int>(shape[1]));
  array.read({0, 0}, shape, h5::Type::complex64, truth.data);
  return truth;
}

/// At the resolution of about twice the objective's NA, away from the border, after one gain.
inline Errors errors_of(const fs::path& result, const fs::path& dataset) {
  const DatasetInfo info = Dataset::open(dataset).info();
  const auto comparable = [&](Image image) {
    cv::GaussianBlur(image, image, {}, 0.5 * image.cols / info.cols);
    cv::resize(image, image, {info.cols * 2, info.rows * 2}, 0, 0, cv::INTER_AREA);
    return Image(image(cv::Rect(16, 16, image.cols - 32, image.rows - 32)).clone());
  };
  const Image truth = comparable(truth_of(dataset));
  const Image found = comparable(read_result(result));
  const cv::Mat1f amplitude = amplitude_of(found);
  const double gain = amplitude.dot(amplitude_of(truth)) / amplitude.dot(amplitude);
  Image ratio;
  Image slow;
  cv::mulSpectrums(found, truth, ratio, 0, true);
  cv::GaussianBlur(ratio, slow, {}, 12);
  double squares = 0;
  for (int i = 0; i < ratio.size().area(); ++i) squares += square(std::arg(ratio(i) * std::conj(slow(i))));
  return {cv::norm(gain * amplitude - amplitude_of(truth)) / std::sqrt(found.total()),
          std::sqrt(squares / ratio.size().area())};
}

/// The small data set with change(led, frame) applied.
inline std::vector<float> changed_frames(const std::function<void(int, cv::Mat1f&)>& change) {
  const Dataset clean = Dataset::open(small_dataset());
  const DatasetInfo& info = clean.info();
  std::vector<float> frames = frames_of(clean);
  for (int led = 0; led < length(info.led_positions_m); ++led) {
    cv::Mat1f frame(info.rows, info.cols, &frames[volume(led, info.rows, info.cols)]);
    change(led, frame);
  }
  return frames;
}

class Picture : public InFolder {
 protected:
  Errors solve(const Dataset& dataset, ReconstructionOptions options,
               const fs::path& truth = small_dataset()) {
    options.overwrite = true;
    summary = reconstruct(dataset, result, options);
    const Errors errors = errors_of(result, truth);
    std::cout << fmt::format("amplitude {:.4f}, phase detail {:.4f} rad\n", errors.amplitude,
                             errors.phase_detail);
    return errors;
  }

  static ReconstructionOptions with_true_pose() { return {.pose = PoseEstimate{small_simulation().pose}}; }

  fs::path result = folder / "result.h5";
  ReconstructionSummary summary;
};

/// About 1.3 times the errors on small_dataset().
inline constexpr double kGoodAmplitude = 0.006;
inline constexpr double kGoodPhase = 0.025;

}  // namespace arcfpm::test
