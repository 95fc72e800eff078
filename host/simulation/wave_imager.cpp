#include "simulation/wave_imager.hpp"

#include <opencv2/imgproc.hpp>

#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/rows.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// How far the light's direction strays within the padded frame from that at its centre.
double sweep_na(const Microscope& microscope, const Pose& pose, const cv::Size& padded) {
  return 1.2 * (std::abs(wavefront_curvature(pose)) + 0.1 / pose.height_mm) *
         std::max(padded.width, padded.height) / 2 * microscope.pixel_mm;
}

}  // namespace

WaveGrid::WaveGrid(const SimulationOptions& options) {
  const DatasetInfo& info = options.microscope;
  const auto [blue, red] = std::ranges::minmax_element(info.channels, {}, &Channel::wavelength_m);
  const Microscope finest(info, static_cast<int>(blue - info.channels.begin()));
  // Three Fresnel zones, or as many of the blur's widths.
  const double zone_mm =
      std::sqrt(red->wavelength_m * 1e3 / (2 * std::max(std::abs(wavefront_curvature(options.pose)), 5e-3)));
  const int wanted =
      ceil_to_int(std::min(3 * zone_mm / finest.pixel_mm, 0.5 * std::max(info.rows, info.cols))) + 16;
  padded = {cv::getOptimalDFTSize(info.cols + 2 * wanted), cv::getOptimalDFTSize(info.rows + 2 * wanted)};
  margin = {(padded.width - info.cols) / 2, (padded.height - info.rows) / 2};
  const double samples_per_na = 2 * finest.pixels_per_na(1);
  // Two samples at least where a pixel's own width blurs the image noticeably.
  pupil_samples = std::max(ceil_to_int(samples_per_na * (finest.na + sweep_na(finest, options.pose, padded))),
                           samples_per_na * finest.na > 0.4 ? 2 : 1);
  specimen_samples = std::max(
      {2, pupil_samples, ceil_to_int(samples_per_na * Illumination(finest, options.pose).synthetic_na())});
  if (square<double>(specimen_samples) * padded.width * padded.height > 1e9)
    fail("the simulation would need over a billion samples; use smaller frames or fewer LEDs");
}

WaveImager::WaveImager(const SimulationOptions& options, const WaveGrid& grid, int channel,
                       std::vector<Field> slices)
    : options_(&options),
      grid_(grid),
      microscope_(options.microscope, channel),
      size_(grid.padded * grid.pupil_samples),
      resolution_(Vec2(1.0 / grid.padded.width, 1.0 / grid.padded.height) * microscope_.wavelength_mm /
                  microscope_.pixel_mm),
      spectrum_(slices.at(0)),
      further_(slices.begin() + 1, slices.end()) {
  const auto fade = [&](int index, int count, int margin) {
    const double inside = std::min(index, count - 1 - index) / (0.7 * margin * grid.specimen_samples);
    return inside >= 1 ? 1 : static_cast<float>(square(std::sin(kPi / 2 * inside)));
  };
  for (int row = 0; row < spectrum_.rows; ++row) {
    const float down = fade(row, spectrum_.rows, grid.margin.y);
    for (int col = 0; col < spectrum_.cols; ++col)
      spectrum_(row, col) *= down * fade(col, spectrum_.cols, grid.margin.x);
  }
  transform_2d(spectrum_, spectrum_, cv::DFT_SCALE);

  // Mutually incoherent points with the second moment of the LED's square; more of them for a large one.
  const double width = options.led_size_mm / options.pose.height_mm;
  const int points = width == 0                                                              ? 0
                     : width < 1.5 * Illumination(microscope_, options.pose).fresnel_width() ? 2
                                                                                             : 3;
  for (int i = 0; i < square(points); ++i) {
    const Vec2 offset = Eigen::Vector2i(i % points, i / points).cast<double>().array() - (points - 1) / 2.0;
    pupils_.push_back(pupil(offset * width / std::sqrt(square(points) - 1)));
  }
  pupils_.push_back(pupil(Vec2::Zero()));
  if (options.relief_um > 0) add_relief();
}

Vec2 WaveImager::direction_at(int row, int col) const {
  return resolution_.cwiseProduct(
      Vec2(signed_frequency(col, size_.width), signed_frequency(row, size_.height)));
}

void WaveImager::add_relief() {
  const double most_mm = 1e-3 * options_->relief_um;
  const double waves_per_mm = microscope_.na / (120e-3 * 1e6 * options_->microscope.channels[0].wavelength_m);
  const double rim_phase =
      std::abs(defocus_phase(square(microscope_.na), most_mm, microscope_.wavelength_mm));
  // Lagrange's polynomials on Chebyshev's nodes.
  const int count = 3 + ceil_to_int(rim_phase);
  const auto node = [&](int i) { return std::cos(kPi * (i + 0.5) / count); };
  for (int plane = 0; plane < count; ++plane) {
    auto& [defocus, share] = planes_.emplace_back(Field(size_), cv::Mat1f(size_, 1));
    for (int i = 0; i < size_.area(); ++i) {
      const int row = i / size_.width;
      const int col = i % size_.width;
      const double steepness = std::min(direction_at(row, col).squaredNorm(), square(kMaxNa));
      defocus(i) =
          std::polar(1.0, defocus_phase(steepness, -most_mm * node(plane), microscope_.wavelength_mm));
      const Vec2 angles =
          2 * kPi * waves_per_mm * microscope_.pixel_mm / grid_.pupil_samples * Vec2(col, row);
      const double height = (std::sin(angles.x()) + std::sin(angles.y())) / 2;
      for (int other = 0; other < count; ++other)
        share(i) *=
            other == plane ? 1 : static_cast<float>((height - node(other)) / (node(plane) - node(other)));
    }
  }
}

void WaveImager::displace(Field& spectrum, int frame) const {
  const double time = frame / std::max(1.0, microscope_.frame_count() - 1.0) - 0.5;
  const Vec2 waves =
      1e-3 * time * Vec2(options_->drift_x_um, options_->drift_y_um) / microscope_.wavelength_mm;
  for (int row = 0; row < size_.height && !waves.isZero(); ++row) {
    for (int col = 0; col < size_.width; ++col)
      spectrum(row, col) *=
          std::polar(1.0F, static_cast<float>(-2 * kPi * waves.dot(direction_at(row, col))));
  }
}

WaveImager::Field WaveImager::camera_field(const Field& spectrum) const {
  Field field;
  if (planes_.empty()) {
    transform_2d(spectrum, field, cv::DFT_INVERSE);
    return field;
  }
  Field sum(size_, {0, 0});
  for (const auto& [defocus, share] : planes_) {
    cv::mulSpectrums(spectrum, defocus, field, 0);
    transform_2d(field, field, cv::DFT_INVERSE);
    for (int i = 0; i < size_.area(); ++i) sum(i) += share(i) * field(i);
  }
  return sum;
}

WaveImager::Field WaveImager::pupil(const Vec2& tilt) const {
  Field values(size_, {0, 0});
  for (int row = 0; row < size_.height; ++row) {
    for (int col = 0; col < size_.width; ++col) {
      const Vec2 direction = direction_at(row, col) + tilt;
      const Vec2 at = direction / microscope_.na;
      if (at.squaredNorm() > 1) continue;
      // A specimen further from the LEDs is seen through a negative stretch of free space.
      const double phase =
          defocus_phase(direction.squaredNorm(), -options_->defocus_um * 1e-3, microscope_.wavelength_mm) +
          options_->astigmatism_rad * (square(at.x()) - square(at.y())) +
          options_->coma_rad * at.x() * (3 * at.squaredNorm() - 2);
      values(row, col) = std::polar(1.0, phase);
    }
  }
  return values;
}

WaveImager::Field WaveImager::effective_spectrum(const Vec2& direction) const {
  if (further_.empty()) return spectrum_;
  const double step_mm = 1e-3 * options_->depth_um / length(further_);
  const auto phase = [&](const Vec2& of) {
    return defocus_phase(std::min(of.squaredNorm(), square(kMaxNa)), step_mm, microscope_.wavelength_mm);
  };
  Field step(spectrum_.size(), {1, 0});
  std::vector<float> phases(step.cols);
  const double unscattered = phase(direction);
  for (int row = 0; row < step.rows; ++row) {
    for (int col = 0; col < step.cols; ++col) {
      const Vec2 bent =
          resolution_.cwiseProduct(Vec2(signed_frequency(col, step.cols), signed_frequency(row, step.rows)));
      phases[col] = static_cast<float>(phase(direction + bent) - unscattered);
    }
    turn_row(step[row], step.cols, phases.data());
  }
  Field field = spectrum_.clone();
  const auto multiply = [&](const Field& factors, float scale) {
    for (int row = 0; row < field.rows; ++row) multiply_row(field[row], field.cols, factors[row], scale);
  };
  for (const Field& slice : further_) {
    multiply(step, 1);
    fourier_transform(field, true);
    multiply(slice, 1.0F / static_cast<float>(field.total()));
    fourier_transform(field, false);
  }
  // Back to the middle.
  for (std::complex<float>& value : step) value = std::conj(value);
  for (int back = 0; back < length(further_) / 2; ++back) multiply(step, 1);
  return field;
}

/// Only the band of the specimen that the LED can turn into the pupil is multiplied by its wave, on a grid
/// just fine enough for that.
WaveImager::Field WaveImager::lit_spectrum(const Led& led) const {
  const Vec2 direction = -led.xy / std::hypot(led.xy.norm(), led.depth);
  const Field specimen = effective_spectrum(direction);
  const Vec2 ratio = direction.cwiseQuotient(resolution_);
  const cv::Point carrier(round_to_int(ratio.x()), round_to_int(ratio.y()));
  // Moves the first sample from the middle of a specimen pixel to that of a coarser one.
  const double nudge = kPi * (1.0 / grid_.pupil_samples - 1.0 / grid_.specimen_samples);
  const auto nudged = [&](int frequency, int side) {
    return std::polar(1.0F, static_cast<float>(nudge * frequency / side));
  };
  std::vector<std::complex<float>> across(size_.width);
  for (int col = 0; col < size_.width; ++col)
    across[col] = nudged(signed_frequency(col, size_.width) - carrier.x, grid_.padded.width);
  Field field(size_, {0, 0});
  for (int row = 0; row < size_.height; ++row) {
    const int fy = signed_frequency(row, size_.height) - carrier.y;
    const std::complex<float> down = nudged(fy, grid_.padded.height);
    for (int col = 0; col < size_.width && 2 * std::abs(fy) < spectrum_.rows; ++col) {
      const int fx = signed_frequency(col, size_.width) - carrier.x;
      if (2 * std::abs(fx) >= spectrum_.cols) continue;
      field(row, col) = specimen(fy < 0 ? fy + spectrum_.rows : fy, fx < 0 ? fx + spectrum_.cols : fx) *
                        (down * across[col]);
    }
  }
  transform_2d(field, field, cv::DFT_INVERSE);
  const Vec2 first = microscope_.point(0.5 / grid_.pupil_samples - grid_.margin.x,
                                       0.5 / grid_.pupil_samples - grid_.margin.y);
  cv::Mat1f angles(1, size_.width);
  cv::Mat1f cosines;
  cv::Mat1f sines;
  for (int row = 0; row < size_.height; ++row) {
    for (int col = 0; col < size_.width; ++col) {
      const Vec2 point = first + microscope_.pixel_mm / grid_.pupil_samples * Vec2(col, row);
      const double path = std::sqrt((point - led.xy).squaredNorm() + square(led.depth)) -
                          options_->pose.pupil_curvature_per_mm * point.squaredNorm() / 2;
      const double turns = path / microscope_.wavelength_mm -
                           static_cast<double>(carrier.x) * col / size_.width -
                           static_cast<double>(carrier.y) * row / size_.height;
      angles(col) =
          static_cast<float>(2 * kPi * (turns - static_cast<double>(static_cast<long long>(turns))));
    }
    cv::polarToCart(cv::noArray(), angles, cosines, sines);
    for (int col = 0; col < size_.width; ++col) field(row, col) *= std::complex(cosines(col), sines(col));
  }
  transform_2d(field, field, cv::DFT_SCALE);
  return field;
}

cv::Mat1f WaveImager::image(int index, int frame) const {
  const Illumination light(microscope_, options_->pose);
  Field spectrum = lit_spectrum(light.led_of(index));
  displace(spectrum, frame);
  // Deep in darkfield an LED's size changes next to nothing, and one point will do.
  const bool deep = light.incidence(index).norm() >
                    1.5 * microscope_.na + sweep_na(microscope_, options_->pose, grid_.padded);
  const std::span<const Field> pupils =
      deep || pupils_.size() == 1 ? std::span(pupils_).last(1) : std::span(pupils_).first(pupils_.size() - 1);
  const cv::Size camera(microscope_.cols, microscope_.rows);
  cv::Mat1f intensity = cv::Mat1f::zeros(camera * grid_.pupil_samples);
  const cv::Point corner = grid_.margin * grid_.pupil_samples;
  Field field;
  for (const Field& transfer : pupils) {
    cv::mulSpectrums(spectrum, transfer, field, 0);
    field = camera_field(field);
    for (int row = 0; row < intensity.rows; ++row) {
      for (int col = 0; col < intensity.cols; ++col)
        intensity(row, col) += std::norm(field(row + corner.y, col + corner.x));
    }
  }
  cv::resize(intensity, intensity, camera, 0, 0, cv::INTER_AREA);
  return intensity * (light.falloff(index) / length(pupils));
}

}  // namespace arcfpm
