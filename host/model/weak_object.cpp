#include "model/weak_object.hpp"

#include <opencv2/imgproc.hpp>

#include "solver/formulas.hpp"
#include "support/numbers.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// For phase in a result: periods that the frames pass at under 5% of the best are lost in their noise.
constexpr double kResultDamping = 2e-3;
/// The share of a window's side over which its contrast fades out at each edge.
constexpr double kContrastFade = 0.08;

ComplexImage sampled_pupil(int side, double radius, const ZernikeVector& aberration) {
  ComplexImage pupil(side, side, Complex());
  const int reach = ceil_to_int(radius) + 1;
  for (int y = -reach; y <= reach; ++y) {
    for (int x = -reach; x <= reach; ++x) {
      const float open = aperture(static_cast<float>(radius), static_cast<float>(x), static_cast<float>(y));
      const double phase =
          open == 0 || aberration.isZero() ? 0 : zernike_values(x / radius, y / radius).dot(aberration);
      pupil(wrapped(y, side), wrapped(x, side)) = std::polar(open, static_cast<float>(phase));
    }
  }
  return pupil;
}

/// The sum over a frame's LEDs of conj(P(s)) P(s + q), over its value at q = 0.
ComplexImage cross_transfer(const Illumination& light, int frame, const cv::Rect& window,
                            const ComplexImage& pupil, const ComplexImage& transformed_pupil) {
  const int side = pupil.rows;
  ComplexImage source(side, side, Complex());
  for (const auto& [led, share] : light.lamps(frame)) {
    const Vec2 shift = tile_shift(light, led, window);
    for (int corner = 0; corner < 4 && shift.norm() < side / 2.0 - 1; ++corner) {
      const cv::Point at(floor_to_int(shift.x()) + corner % 2, floor_to_int(shift.y()) + corner / 2);
      const double weight =
          share * light.falloff(led) * (1 - std::abs(at.x - shift.x())) * (1 - std::abs(at.y - shift.y()));
      const cv::Point index(wrapped(at.x, side), wrapped(at.y, side));
      source(index) += static_cast<float>(weight) * pupil(index);
    }
  }
  transform_2d(source, source);
  cv::mulSpectrums(transformed_pupil, source, source, 0, true);
  transform_2d(source, source, cv::DFT_INVERSE | cv::DFT_SCALE);
  return source / (source(0, 0).real() + 1e-9);
}

}  // namespace

WeakTransfer::WeakTransfer(const TileFactory& factory, const cv::Rect& window,
                           const ZernikeVector& aberration)
    : factory_(&factory) {
  const double radius = factory.light.microscope().cutoff() * window.width;
  // The transfer reaches to twice the radius, and a little more makes resampling harmless.
  const int side = cv::getOptimalDFTSize(ceil_to_int(4.8 * radius) + 8);
  samples_ = std::min(side, window.width);
  const ComplexImage pupil = sampled_pupil(side, radius, aberration);
  ComplexImage transformed_pupil;
  transform_2d(pupil, transformed_pupil);
  for (int frame = 0; frame < factory.light.frame_count(); ++frame) {
    if (!factory.patterns->is_bright(frame) || factory.is_held_out(frame)) continue;
    frames_.push_back(frame);
    transfers_.push_back(cross_transfer(factory.light, frame, window, pupil, transformed_pupil));
  }
}

WeakPair WeakTransfer::at(int index, const cv::Point& frequency) const {
  const ComplexImage& transfer = transfers_[index];
  const auto value = [&](const cv::Point& q) {
    return transfer(wrapped(q.y, transfer.rows), wrapped(q.x, transfer.cols));
  };
  return weak_transfer(value(frequency), std::conj(value(-frequency)));
}

float WeakTransfer::for_spectra(const cv::Rect& window, int samples,
                                const std::function<void(int, ComplexImage&)>& visit) const {
  TileInput input;
  attach_clean_pixels(input, factory_->stack, factory_->survey, window, window, frames_);
  std::vector<float> fade(samples);
  for (int i = 0; i < samples; ++i) {
    const double inside = (std::min(i, samples - 1 - i) + 0.5) / (kContrastFade * samples);
    fade[i] = static_cast<float>(square(std::sin(kPi / 2 * std::min(1.0, inside))));
  }
  double mean_level = 0;
  cv::Mat1f pixels(window.size());
  for (int j = 0; j < length(frames_); ++j) {
    input.read(j, pixels[0]);
    cv::Mat1f contrast;
    cv::resize(pixels, contrast, cv::Size(samples, samples), 0, 0, cv::INTER_AREA);
    const cv::Mat1f glass = factory_->patterns->glass_counts(frames_[j], window, cv::Size(samples, samples));
    contrast = (contrast - factory_->survey.offset) / (factory_->survey.frames[frames_[j]].exposure *
                                                       cv::max(glass, 0.3 * cv::mean(glass)[0] + 1e-9));
    const auto level = static_cast<float>(std::max(1e-6, cv::mean(contrast, contrast > -1e30)[0]));
    mean_level += double{level} / length(frames_);
    for (int row = 0; row < samples; ++row) {
      for (int col = 0; col < samples; ++col) {
        float& value = contrast(row, col);
        value = std::isfinite(value) ? fade[row] * fade[col] * (value / level - 1) : 0;
      }
    }
    ComplexImage spectrum;
    transform_2d(contrast, spectrum, cv::DFT_COMPLEX_OUTPUT | cv::DFT_SCALE);
    visit(j, spectrum);
  }
  return static_cast<float>(frames_.empty() ? 1 : mean_level);
}

WeakObject::WeakObject(const TileFactory& factory, const cv::Rect& window, const ZernikeVector& aberration,
                       double damping)
    : transfer_(factory, window, aberration) {
  const int samples = transfer_.samples();
  std::vector<WeakPair> own(transfer_.frames().size());
  for (int j = 0; j < length(own); ++j) filters_.emplace_back(samples, samples);
  for (int i = 0; i < square(samples); ++i) {
    const cv::Point q(signed_frequency(i % samples, samples), signed_frequency(i / samples, samples));
    WeakInverse inverse(length(own), damping);
    for (int j = 0; j < length(own); ++j) inverse.add(own[j] = transfer_.at(j, q));
    for (int j = 0; j < length(own); ++j) {
      const auto [absorption, phase] = inverse.solve({std::conj(own[j].absorption), std::conj(own[j].phase)});
      filters_[j](i) = absorption + Complex(0, 1) * phase;
    }
  }
}

std::pair<ComplexImage, float> WeakObject::logarithm(const cv::Rect& window) const {
  ComplexImage sum(transfer_.samples(), transfer_.samples(), Complex());
  const float level = transfer_.for_spectra(window, sum.rows, [&](int j, ComplexImage& spectrum) {
    cv::mulSpectrums(spectrum, filters_[j], spectrum, 0);
    sum += spectrum;
  });
  transform_2d(sum, sum, cv::DFT_INVERSE);
  return {sum, level};
}

ComplexImage WeakObject::image(const cv::Rect& window) const {
  auto [image, level] = logarithm(window);
  for (Complex& value : image) value = weak_specimen(value, level);
  return image;
}

void solve_weak_tiles(const TileFactory& factory, const TileGrid& grid, const std::vector<int>& tiles,
                      int upsampling, const ZernikeVector& aberration,
                      const std::function<void(int, std::vector<Complex>)>& keep) {
  // Slow phase needs room, so a window is twice its tile's size.
  const int margin = grid.size / 2;
  const TileGrid windows = grown(grid, margin);
  const Illumination& light = factory.light;
  const auto inverse_for = [&](const cv::Rect& window) {
    return WeakObject(factory, window, aberration, kResultDamping);
  };
  // One inverse serves all tiles unless the light turns across the field by this share of the NA.
  constexpr double kEvenLight = 0.005;
  std::optional<WeakObject> common;
  if (std::abs(wavefront_curvature(light.pose())) * light.microscope().point(0, 0).norm() <
      kEvenLight * light.na()) {
    const cv::Size side(windows.size, windows.size);
    common = inverse_for({cv::Point((factory.stack.frames.size - side) / 2), side});
  }
  parallel_for(length(tiles), [&](int i) {
    const cv::Rect window = windows.tile(tiles[i]);
    // The field itself would swing through zero where it is dark, and its phase would jump.
    const auto [whole, level] = common ? common->logarithm(window) : inverse_for(window).logarithm(window);
    const int side = grid.size * upsampling;
    const double step = static_cast<double>(whole.rows) / (windows.size * upsampling);
    const double start = (margin * upsampling + 0.5) * step - 0.5;
    std::vector<Complex> pixels(volume(side, side));
    cv::warpAffine(whole, ComplexImage(side, side, pixels.data()),
                   cv::Matx23d(step, 0, start, 0, step, start), {side, side},
                   cv::INTER_CUBIC | cv::WARP_INVERSE_MAP);
    for (Complex& value : pixels) value = weak_specimen(value, level);
    keep(tiles[i], std::move(pixels));
  });
}

}  // namespace arcfpm
