#include "solver/shape.hpp"

#include <Eigen/Cholesky>
#include <opencv2/core.hpp>

#include "solver/formulas.hpp"
#include "support/fail.hpp"
#include "support/numbers.hpp"
#include "support/rows.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// The pupil's diameter over the grid's side. Intensity loses nothing up to a half; beyond the upper limit
/// the field itself no longer fits.
constexpr double kNaturalFill = 0.48;
constexpr double kResampledFill = 0.58;
constexpr double kFullFill = 0.94;
/// A tile that has grown a little may be this full, since the next grid would take four times as long.
constexpr double kGrownFill = 0.72;

int grid_size(double cutoff, int camera_size) {
  // Frames that are not oversampled would be blurred by resampling.
  const double least_grid = natural_step(cutoff) > 1 ? 2 * cutoff * camera_size / kGrownFill : HUGE_VAL;
  for (int grid = kMinGrid; grid <= kMaxGrid; grid *= 2) {
    if (camera_size <= largest_tile(cutoff, grid) || grid >= least_grid) return grid;
  }
  fail("a tile of {} pixels is too large for these optics; choose at most {}", camera_size,
       largest_tile(cutoff, kMaxGrid));
}

/// The wavefront's curvature at sample `index` of `count` across the tile. If it is `rounded`, its slope is
/// rounded_sweep_at().
std::complex<double> chirp(double bend, bool rounded, int index, int count) {
  const double x = (index + 0.5) / count - 0.5;
  const double rounding = square(std::max(0.0, std::abs(x) - (0.5 - kRounded))) / (2 * kRounded);
  return std::polar(1.0, kPi * bend * (square(x) - (rounded ? rounding : 0)));
}

/// The first sample of the grid and that of an image each lie half their own pixel from the tile's edge.
Complex centring(int frequency, int image, int grid) {
  return Complex(std::polar(1.0, kPi * frequency * (1.0 / image - 1.0 / grid)));
}

/// The light on the specimen, along one axis.
std::complex<double> light_at(const TileShape& shape, int index, int count) {
  const double inside =
      shape.fade > 0 ? std::min(1.0, (std::min(index, count - 1 - index) + 0.5) / (shape.fade * count)) : 1;
  return square(std::sin(kPi / 2 * inside)) * chirp(shape.bend, shape.fade == 0, index, count);
}

TileShape shape_on_grid(const TileOptics& optics, int camera_size, int grid, int upsampling, int frames,
                        double fade, const Recipe& recipe) {
  TileShape shape;
  TileSizes& size = shape.size;
  size.camera = camera_size;
  size.grid = grid;
  size.pupil_radius = static_cast<float>(optics.cutoff * camera_size);
  size.modes = optics.modes;
  size.edge_width = std::max(kSharpEdge, static_cast<float>(optics.edge_width * camera_size));
  size.window = 2 * ceil_to_int(size.pupil_radius + (size.edge_width - kSharpEdge) / 2) + 1;
  size.spectrum = size.window + 2 * ceil_to_int(optics.max_shift * camera_size) + 1;
  size.image = camera_size * upsampling;
  size.frames = frames;
  size.sweep = static_cast<float>(optics.curvature * square(camera_size) / size.grid);
  size.layers = optics.layers;
  size.layer_turn = static_cast<float>(optics.layer_turn);
  size.sine_per_pixel = static_cast<float>(optics.sine_per_cycle / camera_size);
  ARCFPM_CHECK(size.layers % 2 == 1 && size.window <= size.grid && size.window < size.spectrum);
  shape.resampler = make_resampler(camera_size, size.grid, optics.cutoff, recipe.pixel_response);
  shape.fade = fade;
  shape.bend = recipe.curvature ? optics.curvature * square(camera_size) : 0;

  cv::Mat_<std::complex<double>> light(1, grid);
  for (int x = 0; x < grid; ++x) light(x) = light_at(shape, x, grid);
  cv::dft(light, light, cv::DFT_SCALE);
  for (int i = 0; i < size.spectrum; ++i) {
    const int frequency = i - size.spectrum / 2;
    shape.start.emplace_back(2 * std::abs(frequency) < grid ? light(wrapped(frequency, grid)) : 0);
    shape.centring.push_back(centring(frequency, size.image, grid));
  }
  for (int i = 0; i < size.image; ++i)
    shape.flattening.emplace_back(std::conj(chirp(shape.bend, fade == 0, i, size.image)));
  return shape;
}

}  // namespace

double natural_step(double cutoff) {
  if (2 * cutoff > kFullFill) return 0.5 / std::ceil(cutoff / kFullFill);
  return std::max(1.0, kNaturalFill / (2 * cutoff));
}

int largest_tile(double cutoff, int samples) {
  const auto filling = [&](double fill) { return floor_to_int(samples * fill / (2 * cutoff)); };
  return std::clamp(samples, filling(kResampledFill), filling(kFullFill));
}

Resampler make_resampler(int inputs, int outputs, double cutoff, bool undo_pixel_response) {
  const double step = static_cast<double>(inputs) / outputs;
  const int taps = std::min(inputs, inputs == outputs ? 3 : 2 * ceil_to_int(2 * std::max(step, 1.5)));
  const double band = std::min(2 * cutoff, 1.0);
  // The covariance of two samples, each blurred by `pixels` camera pixels, for a spectrum that falls to
  // nothing at the band's end.
  constexpr int kPoints = 64;
  const Eigen::ArrayXf shares = Eigen::ArrayXf::LinSpaced(kPoints, 0.5F / kPoints, 1 - 0.5F / kPoints);
  const Eigen::ArrayXf angles = static_cast<float>(kPi * band) * shares;
  const Eigen::ArrayXf power = 3 * (1 - shares).square() / kPoints;
  const Eigen::ArrayXf response =
      undo_pixel_response ? (angles.sin() / angles).eval() : Eigen::ArrayXf::Ones(kPoints).eval();
  const std::array<Eigen::ArrayXf, 2> blurred{power * response, power * response.square()};
  const auto covariance = [&](double distance, int pixels) -> double {
    return (blurred.at(pixels - 1) * (static_cast<float>(2 * distance) * angles).cos()).sum();
  };
  constexpr double kNoise = 1e-3;
  const Eigen::MatrixXd among = Eigen::MatrixXd::NullaryExpr(taps, taps, [&](Eigen::Index a, Eigen::Index b) {
    return covariance(static_cast<double>(a - b), 2) + (a == b ? kNoise : 0);
  });
  const auto solver = among.llt();
  const Eigen::VectorXd level = solver.solve(Eigen::VectorXd::Ones(taps));

  Resampler resampler{taps, {}, {}};
  for (int i = 0; i < outputs; ++i) {
    const double position = (i + 0.5) * step - 0.5;
    const int first = std::clamp(round_to_int(position - (taps - 1) / 2.0), 0, inputs - taps);
    Eigen::VectorXd weights = Eigen::VectorXd::NullaryExpr(
        taps, [&](Eigen::Index t) { return covariance(first + static_cast<double>(t) - position, 1); });
    weights = solver.solve(weights).eval();
    weights += level * (1 - weights.sum()) / level.sum();
    if (inputs == outputs && !undo_pixel_response) weights = Eigen::VectorXd::Unit(taps, i - first);
    resampler.first.push_back(first);
    for (const double weight : weights) resampler.weights.push_back(static_cast<float>(weight));
  }
  return resampler;
}

TileShape make_shape(const TileOptics& optics, int camera_size, int upsampling, int frames,
                     const Recipe& recipe) {
  if (optics.with_margin) {
    // The edge is only as soft as the grid has room for.
    const int samples = grid_size(optics.cutoff, camera_size);
    TileOptics fitting = optics;
    fitting.edge_width = std::min(optics.edge_width, (samples - 3.0) / camera_size - 2 * optics.cutoff);
    return shape_on_grid(fitting, camera_size, samples, upsampling, frames, kMarginShare / 3, recipe);
  }
  const int grid = grid_size(optics.cutoff + optics.edge_width / 2, camera_size);
  return shape_on_grid(optics, camera_size, grid, upsampling, frames, 0, recipe);
}

TileShape make_block_shape(const TileOptics& optics, int camera_size, int grid, int margin, int frames,
                           const Recipe& recipe) {
  // Tiles take no more of a block than the pupil passes under light on the axis.
  const int upsampling = floor_to_int(2 * optics.cutoff) + 1;
  return shape_on_grid(optics, camera_size, grid, upsampling, frames, 0.5 * margin / camera_size, recipe);
}

std::vector<Complex> spectrum_of(const TileShape& shape, const ComplexImage& image) {
  ARCFPM_CHECK(image.rows == image.cols);
  const int side = image.rows;
  std::vector<Complex> light(side);
  for (int i = 0; i < side; ++i) light[i] = Complex(light_at(shape, i, side));
  ComplexImage field(side, side);
  for (int row = 0; row < side; ++row) {
    for (int col = 0; col < side; ++col) field(row, col) = image(row, col) * light[row] * light[col];
  }
  transform_2d(field, field, cv::DFT_SCALE);

  const int size = shape.size.spectrum;
  const int reach = std::min(floor_to_int(shape.size.pupil_radius), std::min(side, size) / 2 - 1);
  std::vector<Complex> uncentring;
  for (int f = -reach; f <= reach; ++f) uncentring.push_back(std::conj(centring(f, side, shape.size.grid)));
  std::vector<Complex> spectrum(volume(size, size));
  for (int fy = -reach; fy <= reach; ++fy) {
    const Complex* line = field[wrapped(fy, side)];
    for (int fx = -reach; fx <= reach; ++fx) {
      if (square(fx) + square(fy) > square(reach)) continue;
      spectrum[volume(size / 2 + fy, size) + size / 2 + fx] =
          line[fx < 0 ? fx + side : fx] * uncentring[fy + reach] * uncentring[fx + reach];
    }
  }
  return spectrum;
}

std::vector<Complex> image_of(const TileShape& shape, int reach, const RowReader& read) {
  const TileSizes& size = shape.size;
  std::vector<Complex> pixels(volume(size.image, size.image));
  ComplexImage image(size.image, size.image, pixels.data());
  const int centre = size.spectrum / 2;
  reach = std::min(reach, image_reach(size));
  std::vector<Complex> row(2 * reach + 1);
  for (int fy = -reach; fy <= reach; ++fy) {
    read(fy, reach, &row[reach]);
    multiply_row(row.data(), length(row), &shape.centring[centre - reach], shape.centring[centre + fy]);
    Complex* line = image[wrapped(fy, size.image)];
    std::copy_n(&row[reach], reach + 1, line);
    std::copy_n(row.begin(), reach, line + size.image - reach);
  }
  fourier_transform(image, true);
  for (int y = 0; y < size.image; ++y)
    multiply_row(image[y], size.image, shape.flattening.data(), shape.flattening[y]);
  return pixels;
}

bool is_plausible(const std::vector<Complex>& image) {
  constexpr float kMostAmplitude = 1e4;
  return Eigen::Map<const Eigen::VectorXf>(reinterpret_cast<const float*>(image.data()),
                                           2 * std::ssize(image))
             .squaredNorm() < square(kMostAmplitude);
}

}  // namespace arcfpm
