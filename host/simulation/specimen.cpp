#include "simulation/specimen.hpp"

#include <opencv2/imgproc.hpp>

#include "frames/survey.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr int kSlices = 5;

/// Smooth noise of unit variance with features about `scale` pixels across.
cv::Mat1f blobs(cv::Size size, double scale, cv::RNG& random) {
  cv::Mat1f coarse(ceil_to_int(size.height / std::max(scale, 1.0)) + 2,
                   ceil_to_int(size.width / std::max(scale, 1.0)) + 2);
  random.fill(coarse, cv::RNG::NORMAL, 0, 1);
  cv::Mat1f smooth;
  cv::resize(coarse, smooth, size, 0, 0, cv::INTER_CUBIC);
  return smooth;
}

/// 1 in islands that cover `share` of the area, and 0 between them.
cv::Mat1f islands(cv::Size size, double scale, double share, cv::RNG& random) {
  const cv::Mat1f heights = blobs(size, scale, random);
  if (share <= 0 || share >= 1) return {size, static_cast<float>(share)};
  cv::Mat1f sample;
  cv::resize(heights, sample, {128, 128}, 0, 0, cv::INTER_NEAREST);
  return cv::min(cv::max(8 * (heights - quantile(values_of(sample), 1 - share)) + 0.5, 0), 1);
}

/// Three bars upright and three lying, each element a sixth of an octave finer than the one before.
void draw_target(cv::Mat1f& clear, double pixel_um) {
  constexpr double kChartUm = 240;
  const auto bar = [&](const cv::Rect2d& micrometres) {
    const cv::Rect2d area(micrometres.tl() / pixel_um, micrometres.br() / pixel_um);
    const cv::Rect touched = cv::Rect(cv::Point(floor_to_int(area.x), floor_to_int(area.y)),
                                      cv::Point(ceil_to_int(area.br().x), ceil_to_int(area.br().y))) &
                             cv::Rect({0, 0}, clear.size());
    for (int row = touched.y; row < touched.br().y; ++row) {
      for (int col = touched.x; col < touched.br().x; ++col)
        clear(row, col) -= static_cast<float>(0.9 * (area & cv::Rect2d(col, row, 1, 1)).area());
    }
  };
  const cv::Size charts(ceil_to_int(clear.cols * pixel_um / kChartUm / 2),
                        ceil_to_int(clear.rows * pixel_um / kChartUm / 2));
  for (int chart_y = -charts.height; chart_y <= charts.height; ++chart_y) {
    for (int chart_x = -charts.width; chart_x <= charts.width; ++chart_x) {
      cv::Point2d at(clear.cols * pixel_um / 2 + (chart_x - 0.45) * kChartUm, 0);
      for (int group = 0; group < 3; ++group) {
        const double widest = 6.0 / (1 << group);
        at.y = clear.rows * pixel_um / 2 + (chart_y - 0.42) * kChartUm + 25 * group;
        for (int element = 0; element < 6; ++element) {
          const double width = widest * std::pow(2, -element / 6.0);
          for (int i = 0; i < 3; ++i) {
            bar({at.x + 2 * i * width, at.y, width, 5 * width});
            bar({at.x + 7 * width, at.y + 2 * i * width, 5 * width, width});
          }
          at.y += 6 * width + 6;
        }
        at.x += 12 * widest + 25;
      }
    }
  }
}

/// The optical path of unstained cells, 16 to 60 um across and up to 0.2 um thick, that cover `share` of the
/// area. Each is a dome with a denser nucleus and a fine grain.
cv::Mat1f unstained_cells(cv::Size size, double pixel_um, double share, cv::RNG& random, cv::Mat1b& slice) {
  constexpr double kMeanAreaUm2 = kPi * 19 * 19;
  cv::Mat1f path_um(size, 0.0F);
  const double layers = -std::log(1 - std::min(share, 0.95));
  for (int i = 0; i < layers * size.area() * square(pixel_um) / kMeanAreaUm2; ++i) {
    const cv::Point2d centre(random.uniform(0.0, 1.0) * size.width, random.uniform(0.0, 1.0) * size.height);
    const cv::Point2d radii(random.uniform(8.0, 30.0) / pixel_um, random.uniform(8.0, 30.0) / pixel_um);
    const std::complex<double> turn = std::polar(1.0, random.uniform(0.0, kPi));
    const double thickness_um = random.uniform(0.06, 0.17);
    const int reach = ceil_to_int(std::max(radii.x, radii.y));
    const cv::Rect box =
        cv::Rect(cv::Point(centre) - cv::Point(reach, reach), cv::Size(2 * reach, 2 * reach)) &
        cv::Rect({0, 0}, size);
    for (int row = box.y; row < box.br().y; ++row) {
      for (int col = box.x; col < box.br().x; ++col) {
        const std::complex<double> at = std::complex(col - centre.x, row - centre.y) * turn;
        const double inside = std::max(0.0, 1 - square(at.real() / radii.x) - square(at.imag() / radii.y));
        const double nucleus = std::sqrt(std::max(0.0, inside - 0.85) / 0.15);
        const auto own = static_cast<float>(thickness_um * (inside * std::sqrt(inside) + 0.2 * nucleus));
        if (!slice.empty() && own > path_um(row, col)) slice(row, col) = i % kSlices;
        path_um(row, col) = std::max(path_um(row, col), own);
      }
    }
  }
  return path_um.mul(1 + 0.06 * blobs(size, 2 / pixel_um, random));
}

}  // namespace

SpecimenMap::SpecimenMap(const SimulationOptions& options, cv::Size size, double pixel_um)
    : pink_(size, 0.0F), blue_(size, 0.0F), path_um_(size, 0.0F), clear_(size, 1.0F) {
  cv::RNG random(options.seed + 1ULL);
  cv::Mat1b slice;
  if (options.depth_um > 0 && options.specimen != Specimen::smear) slice = cv::Mat1b(size, kSlices / 2);
  if (options.opaque > 0) clear_ -= 0.98 * islands(size, 120 / pixel_um, options.opaque, random);
  if (options.specimen == Specimen::target) {
    cv::Mat1f bars(size, 1.0F);
    draw_target(bars, pixel_um);
    clear_ = clear_.mul(bars);
  }
  if (options.specimen == Specimen::cells)
    path_um_ = unstained_cells(size, pixel_um, options.coverage, random, slice);
  if (options.specimen == Specimen::tissue)
    draw_tissue(options.coverage, pixel_um, random, options.seed + 4ULL, slice);
  if (options.specimen == Specimen::smear) draw_smear(options.coverage, pixel_um, random);
  if (options.depth_um == 0) shares_.clear();
  for (int i = 0; i < kSlices && !slice.empty(); ++i) {
    cv::Mat1f& share = shares_.emplace_back();
    cv::Mat(slice == i).convertTo(share, CV_32F, 1.0 / 255);
    cv::GaussianBlur(share, share, {}, 1);
  }
}

/// Whole cells with a grainy nucleus, strewn over each other, each in one slice.
void SpecimenMap::draw_smear(double coverage, double pixel_um, cv::RNG& random) {
  constexpr double kMeanAreaUm2 = kPi * 9 * 9;
  const cv::Size size = pink_.size();
  const cv::Mat1f grain = cv::max(1 + 0.3 * blobs(size, 1.2 / pixel_um, random), 0);
  for (int i = 0; i < kSlices; ++i) shares_.emplace_back(size, 0.0F);
  const double count =
      -std::log(1 - std::min(coverage, 0.99)) * size.area() * square(pixel_um) / kMeanAreaUm2;
  for (int i = 0; i < count; ++i) {
    const cv::Point2d centre{random.uniform(0.0, 1.0) * size.width, random.uniform(0.0, 1.0) * size.height};
    const cv::Point2d radii{random.uniform(6.0, 12.0) / pixel_um, random.uniform(6.0, 12.0) / pixel_um};
    const cv::Rect box = cv::Rect(cv::Point(centre - radii), cv::Point(centre + radii) + cv::Point(1, 1)) &
                         cv::Rect({0, 0}, size);
    for (int row = box.y; row < box.br().y; ++row) {
      for (int col = box.x; col < box.br().x; ++col) {
        const double radius = std::hypot((col - centre.x) / radii.x, (row - centre.y) / radii.y);
        const auto within = [&](double edge) {
          return static_cast<float>(std::clamp(15 * (edge - radius), 0.0, 1.0)) * grain(row, col);
        };
        const float body = 0.1F * within(1);
        const float nucleus = 0.6F * within(0.45);
        pink_(row, col) += body;
        blue_(row, col) += nucleus;
        shares_[i % kSlices](row, col) += body + nucleus;
      }
    }
  }
  constexpr double kTrace = 1e-9;
  for (cv::Mat1f& share : shares_) share = (share + kTrace) / (pink_ + blue_ + kSlices * kTrace);
  path_um_ = 0.05 * pink_ + 0.03 * blue_;
}

void SpecimenMap::draw_tissue(double coverage, double pixel_um, cv::RNG& random, cv::RNG for_depth,
                              cv::Mat1b& slice) {
  const cv::Size size = pink_.size();
  // Cells with a membrane and a nucleus, on a jittered lattice, in islands of tissue.
  constexpr double kCellUm = 15;
  const cv::Mat1f tissue = islands(size, 150 / pixel_um, coverage, random);
  const double spacing = kCellUm / pixel_um;
  for (int i = 0; i * spacing < size.height; ++i) {
    for (int j = 0; j * spacing < size.width; ++j) {
      const cv::Point2d centre((j + 0.5 * (i % 2) + random.uniform(-0.25, 0.25)) * spacing,
                               (i + random.uniform(-0.25, 0.25)) * spacing);
      const cv::Size2d axes(random.uniform(0.8, 1.3) * spacing, random.uniform(0.7, 1.1) * spacing);
      const cv::RotatedRect cell(centre, axes, random.uniform(0.0F, 180.0F));
      const cv::RotatedRect nucleus(centre, axes * random.uniform(0.25, 0.45), random.uniform(0.0F, 180.0F));
      cv::ellipse(pink_, cell, random.uniform(0.1, 0.25), cv::FILLED);
      cv::ellipse(pink_, cell, 0.55, std::max(1, round_to_int(1 / pixel_um)));
      if (!slice.empty()) cv::ellipse(slice, cell, for_depth.uniform(0, kSlices), cv::FILLED);
      cv::ellipse(blue_, nucleus, random.uniform(0.3, 0.7), cv::FILLED);
    }
  }
  for (cv::Mat1f* stain : {&pink_, &blue_}) {
    *stain = stain->mul(tissue).mul(cv::max(1 + 0.25 * blobs(size, 1.5 / pixel_um, random), 0));
    cv::GaussianBlur(*stain, *stain, {}, std::max(0.5, 0.35 / pixel_um));
  }
  path_um_ = 0.06 * pink_ + 0.08 * blue_ + 0.012 * tissue.mul(blobs(size, 5 / pixel_um, random));
}

cv::Mat_<std::complex<float>> SpecimenMap::transmission(const cv::Rect& area, double wavelength_um) const {
  return transmission(area, wavelength_um, {});
}

std::vector<cv::Mat_<std::complex<float>>> SpecimenMap::slices(const cv::Rect& area,
                                                               double wavelength_um) const {
  if (shares_.empty()) return {transmission(area, wavelength_um)};
  std::vector<cv::Mat_<std::complex<float>>> all(shares_.size());
  std::ranges::transform(shares_, all.begin(), [&](const cv::Mat1f& share) {
    return transmission(area, wavelength_um, share(area));
  });
  return all;
}

cv::Mat1f SpecimenMap::depths_um(const cv::Rect& area, double depth_um) const {
  cv::Mat1f depths(area.size(), NAN);
  for (int slice = 0; slice < length(shares_); ++slice)
    depths.setTo(depth_um * (slice / (kSlices - 1.0) - 0.5), shares_[slice](area) > 0.999);
  return depths.setTo(NAN, path_um_(area) == 0);
}

cv::Mat_<std::complex<float>> SpecimenMap::transmission(const cv::Rect& area, double wavelength_um,
                                                        const cv::Mat1f& share) const {
  const auto band = [&](double peak_um) {
    return static_cast<float>(0.3 + 0.7 * std::exp(-square((wavelength_um - peak_um) / 0.06)));
  };
  const float pink = band(0.525);
  const float blue = band(0.58);
  const auto wavenumber = static_cast<float>(2 * kPi / wavelength_um);
  cv::Mat_<std::complex<float>> field(area.size());
  for (int row = 0; row < area.height; ++row) {
    for (int col = 0; col < area.width; ++col) {
      const cv::Point at = area.tl() + cv::Point(col, row);
      const float amplitude = clear_(at) * std::exp(-pink * pink_(at) - blue * blue_(at));
      const float phase = wavenumber * path_um_(at);
      field(row, col) = share.empty()
                            ? std::polar(amplitude, phase)
                            : std::polar(std::pow(amplitude, share(row, col)), phase * share(row, col));
    }
  }
  return field;
}

}  // namespace arcfpm
