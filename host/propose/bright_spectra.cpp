#include "propose/bright_spectra.hpp"

#include <opencv2/imgproc.hpp>
#include "support/transform.hpp"

namespace arcfpm {
namespace {

cv::Mat2f transform(const cv::Mat1f& image) {
  cv::Mat2f spectrum;
  transform_2d(image, spectrum, cv::DFT_COMPLEX_OUTPUT);
  return spectrum;
}

BrightSpectrum spectrum_of_frame(int led, const cv::Mat& frame) {
  cv::Mat1f pixels;
  cv::Mat1f window;
  frame.convertTo(pixels, CV_32F);
  cv::patchNaNs(pixels);
  cv::createHanningWindow(window, pixels.size(), CV_32F);
  std::array<cv::Mat1f, 2> parts;
  cv::split(transform((pixels - cv::mean(pixels)[0]).mul(window)), parts.data());
  const cv::Mat1f power = parts[0].mul(parts[0]) + parts[1].mul(parts[1]);
  cv::Mat1f log_power;
  cv::log(power + 1e-3 * median(sample_of(power)) + 1e-30, log_power);
  return {led, power, log_power};
}

void scale_to_unit_variance(cv::Mat1f& scores) { scores /= cv::norm(scores) / scores.cols + 1e-30; }

/// The rim's weights, turning in phase `turns` times around it.
cv::Mat2f transformed_rim(int side, double radius, int turns) {
  cv::Mat_<std::complex<float>> rim(side, side, 0.0F);
  const int reach = ceil_to_int(radius + kRimReach * kRimWidth);
  for (int y = -reach; y <= reach; ++y) {
    for (int x = -reach; x <= reach; ++x) {
      const auto weight = static_cast<float>(rim_weight(std::sqrt(x * x + y * y), radius, kRimWidth));
      rim(wrapped(y, side), wrapped(x, side)) +=
          turns == 0 ? weight : weight * std::polar(1.0F, static_cast<float>(turns * std::atan2(y, x)));
    }
  }
  cv::Mat2f transformed;
  transform_2d(rim, transformed);
  return transformed;
}

/// For every centre: a Fourier coefficient of the part of its rim that lies outside the opposite disc.
cv::Mat2f outer_rim_coefficients(int side, double radius, int turns) {
  cv::Mat2f coefficients(side, side);
  for (int row = 0; row < side; ++row) {
    for (int col = 0; col < side; ++col) {
      const Vec2 centre(signed_frequency(col, side), signed_frequency(row, side));
      const double covered = std::acos(std::min(1.0, centre.norm() / radius));
      const std::complex<double> value =
          turns == 0 ? 1 - covered / kPi
                     : -2 * std::sin(turns * covered) / (turns * kPi) *
                           std::polar(1.0, turns * std::atan2(centre.y(), centre.x()));
      coefficients(row, col) = cv::Vec2d(value.real(), value.imag());
    }
  }
  return coefficients;
}

cv::Mat1f wrapped_part(const cv::Mat1f& map, const cv::Rect& area) {
  cv::Mat1f part(area.size());
  for (int row = 0; row < part.rows; ++row) {
    const float* line = map[wrapped(area.y + row, map.rows)];
    for (int col = 0; col < part.cols;) {
      const int from = wrapped(area.x + col, map.cols);
      const int count = std::min(map.cols - from, part.cols - col);
      std::copy_n(line + from, count, part[row] + col);
      col += count;
    }
  }
  return part;
}

/// One complex transform gives both.
std::pair<cv::Mat1f, cv::Mat1f> scores_of_pair(const BrightSpectrum& first, const BrightSpectrum& second,
                                               const cv::Mat1f& filter) {
  cv::Mat2f both(filter.size());
  const cv::Vec2f* a = first.transformed[0];
  const cv::Vec2f* b = second.transformed[0];
  cv::Vec2f* product = both[0];
  const float* weights = filter[0];
  for (int i = 0, end = filter.size().area(); i < end; ++i)
    product[i] = {weights[i] * (a[i][0] - b[i][1]), weights[i] * (a[i][1] + b[i][0])};
  transform_2d(both, both, cv::DFT_INVERSE);
  std::array<cv::Mat1f, 2> scores;
  cv::split(both, scores.data());
  std::ranges::for_each(scores, scale_to_unit_variance);
  return {scores[0], scores[1]};
}

}  // namespace

int spectrum_patch_side(const Microscope& microscope) {
  return std::min(
      {microscope.rows, microscope.cols, cv::getOptimalDFTSize(round_to_int(50 / microscope.cutoff()))});
}

std::vector<BrightSpectrum> bright_spectra(const Stack& stack, const Survey& survey, const cv::Rect& patch,
                                           int most) {
  std::vector<int> bright;
  for (int led = 0; led < length(survey.frames); ++led) {
    if (survey.mean_lighting(led, patch) >= kClearlyBright) bright.push_back(led);
  }
  std::vector<BrightSpectrum> spectra(std::min(most, length(bright)));
  parallel_for(length(spectra), [&](int i) {
    const int led = bright[i * bright.size() / spectra.size()];
    spectra[i] = spectrum_of_frame(led, stack.frames.read(led, patch));
  });
  cv::Mat1f mean = cv::Mat1f::zeros(patch.size());
  for (const BrightSpectrum& spectrum : spectra)
    cv::scaleAdd(spectrum.log_power, 1.0 / length(spectra), mean, mean);
  parallel_for(length(spectra),
               [&](int i) { spectra[i].transformed = transform(spectra[i].log_power -= mean); });
  return spectra;
}

cv::Mat1f rim_filter(int side, double radius) {
  cv::Mat1f filter;
  cv::extractChannel(transformed_rim(side, radius, 0), filter, 0);
  return filter;
}

std::vector<cv::Mat1f> rim_scores(const std::vector<BrightSpectrum>& spectra, const cv::Mat1f& filter) {
  std::vector<cv::Mat1f> scores(spectra.size());
  parallel_for(divide_up(length(spectra), 2), [&](int pair) {
    const int first = 2 * pair;
    const int second = std::min(first + 1, length(spectra) - 1);
    std::tie(scores[first], scores[second]) = scores_of_pair(spectra[first], spectra[second], filter);
  });
  return scores;
}

LocalRim::LocalRim(int side, double radius) : reach_(ceil_to_int(radius + kRimReach * kRimWidth)) {
  for (int y = -reach_; y <= reach_; ++y) {
    for (int x = -reach_; x <= reach_; ++x) {
      const double distance = std::sqrt(x * x + y * y);
      if (std::abs(distance - radius) <= kRimReach * kRimWidth)
        weights_.emplace_back(cv::Point(reach_ + x, reach_ + y), rim_weight(distance, radius, kRimWidth));
    }
  }
  cv::Mat1f filter = rim_filter(side, radius);
  filter = filter.mul(filter);
  cv::merge(std::vector<cv::Mat>{filter, filter}, squared_filter_);
}

cv::Mat1f LocalRim::scores(const BrightSpectrum& spectrum, const cv::Rect& centres) const {
  const int side = spectrum.log_power.cols;
  // The sums of a block stay in registers.
  using Block = Eigen::Array<float, 2, 8, Eigen::RowMajor>;
  const auto block_at = [](cv::Mat1f& image, const cv::Point& at) {
    return Eigen::Map<Block, 0, Eigen::OuterStride<>>(&image(at), Eigen::OuterStride<>(image.cols));
  };
  cv::Mat1f sums(round_up(centres.height, Block::RowsAtCompileTime),
                 round_up(centres.width, Block::ColsAtCompileTime));
  cv::Mat1f around = wrapped_part(spectrum.log_power, {centres.tl() - cv::Point(reach_, reach_),
                                                       sums.size() + cv::Size(2 * reach_, 2 * reach_)});
  for (int row = 0; row < sums.rows; row += Block::RowsAtCompileTime) {
    for (int col = 0; col < sums.cols; col += Block::ColsAtCompileTime) {
      Block sum = Block::Zero();
      for (const auto& [at, weight] : weights_) sum += weight * block_at(around, at + cv::Point(col, row));
      block_at(sums, {col, row}) = sum;
    }
  }
  // By Parseval's theorem, the RMS of the sums over all centres.
  const auto floats = [](const cv::Mat& image) {
    return Eigen::ArrayXf::Map(image.ptr<float>(), static_cast<Eigen::Index>(2 * image.total()));
  };
  const double power = (floats(spectrum.transformed).square() * floats(squared_filter_)).sum();
  return sums(cv::Rect({}, centres.size())) / (std::sqrt(power) / square(side) + 1e-30);
}

std::vector<cv::Mat1f> outer_rim_scores(const std::vector<BrightSpectrum>& spectra, int side, double radius) {
  // The part that counts turns with the centre, so it is a series in the angle and no single filter.
  constexpr int kHarmonics = 3;
  std::vector<cv::Mat1f> scores(spectra.size());
  for (cv::Mat1f& own : scores) own = cv::Mat1f::zeros(side, side);
  for (int turns = 0; turns <= kHarmonics; ++turns) {
    const cv::Mat2f rim = transformed_rim(side, radius, turns);
    const cv::Mat2f coefficients = outer_rim_coefficients(side, radius, turns);
    parallel_for(length(spectra), [&](int i) {
      cv::Mat2f sums;
      cv::mulSpectrums(spectra[i].transformed, rim, sums, 0);
      transform_2d(sums, sums, cv::DFT_INVERSE);
      for (int at = 0; at < square(side); ++at) scores[i](at) += sums(at).dot(coefficients(at));
    });
  }
  std::ranges::for_each(scores, scale_to_unit_variance);
  return scores;
}

}  // namespace arcfpm
