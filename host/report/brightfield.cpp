#include "report/brightfield.hpp"

#include <cfloat>
#include <opencv2/imgproc.hpp>

#include "optics/colour.hpp"
#include "store/layout.hpp"
#include "support/fail.hpp"

namespace arcfpm {
namespace {

/// Of sRGB's white, which leaves room for what is brighter.
constexpr double kGlassLight = 0.9;
constexpr double kLeastBrightfieldNa = 0.01;

/// A wider one would pass the sharp end of the solved spectrum, and show its rings. This one has a fifth of
/// its contrast left there.
double natural_na(const ResultFile& result) {
  constexpr double kShareOfSynthetic = 0.75;
  const ResultInfo& info = result.info;
  double synthetic =
      std::ranges::min(info.channels, {}, &Channel::wavelength_m).wavelength_m / (2 * info.pixel_size_m);
  if (const std::optional<Layout> layout = layout_in(result.file))
    synthetic = illumination_of(layout->info, 0, layout->pose).synthetic_na();
  return std::clamp(std::round(100 * kShareOfSynthetic * synthetic) / 100, kLeastBrightfieldNa, kMaxNa);
}

}  // namespace

BrightfieldPicture::BrightfieldPicture(const ResultFile& result, double na, std::optional<int> channel)
    : na_(na == 0 ? natural_na(result) : na) {
  constexpr double kMostNa = 1.5;
  if (!(na_ >= kLeastBrightfieldNa && na_ <= kMostNa))
    fail("brightfield_na is {}; give {} to {}, or 0 to follow the optics", na, kLeastBrightfieldNa, kMostNa);
  const ResultInfo& info = result.info;
  const std::vector<int> channels =
      channel ? std::vector{*channel} : sorted_indices(length(info.channels), std::identity());
  std::vector<double> wavelengths(channels.size());
  std::ranges::transform(channels, wavelengths.begin(),
                         [&](int own) { return info.channels.at(own).wavelength_m; });
  if (!(std::ranges::min(wavelengths) > 0 && std::ranges::max(wavelengths) < 1))
    refuse(result.file.path(), "has an impossible wavelength; reconstruct it again");
  const Eigen::Matrix3Xd shares = srgb_shares(wavelengths);
  for (int i = 0; i < length(channels); ++i) {
    const double glass = display_range(result, Quantity::amplitude, channels[i]).high / kAboveGlass;
    const Eigen::Vector3f colour = (kGlassLight / square(glass) * shares.col(i)).cast<float>();
    bands_.push_back({channels[i], glass, cv::Matx31f(colour.data()),
                      OpenCondenser(na_ / wavelengths[i] * info.pixel_size_m)});
  }
}

cv::Mat1f BrightfieldPicture::intensity(const ResultFile& view, const Band& band, const cv::Rect& area) {
  constexpr int kSide = OpenCondenser::kPieceSide;
  cv::Mat1f whole(area.size());
  for (int i = 0, across = divide_up(area.width, kSide); i < across * divide_up(area.height, kSide); ++i) {
    const cv::Rect piece =
        cv::Rect(area.x + i % across * kSide, area.y + i / across * kSide, kSide, kSide) & area;
    const cv::Rect around = band.microscope.surroundings(piece.tl());
    ComplexImage field = view.field(band.channel, around);
    cv::Mat1f power(around.size());
    std::transform(field[0], field[0] + around.area(), power[0],
                   [](Complex value) { return std::norm(value); });
    const cv::Mat1b unscanned = is_unscanned(power);
    // Darkness there would spill over the scan's edge, and one bad number over all of the piece.
    field.setTo(cv::Scalar(band.glass, 0), ~((power > 0) & (power <= FLT_MAX)));
    cv::Mat1f own = band.microscope.intensity(field)({{0, 0}, piece.size()});
    own.setTo(-1, unscanned(piece - around.tl())).copyTo(whole(piece - area.tl()));
  }
  return whole;
}

cv::Mat3b BrightfieldPicture::mixed(const std::function<cv::Mat1f(const Band&)>& intensity_of,
                                    const DisplayRange& range) const {
  std::vector<cv::Mat> intensities;
  cv::Mat colours;
  cv::Mat unscanned;
  for (const Band& band : bands_) {
    const cv::Mat& own = intensities.emplace_back(intensity_of(band));
    unscanned = unscanned.empty() ? own < 0 : unscanned | (own < 0);
    colours.push_back(cv::Mat(band.colour.t()));
  }
  cv::Mat linear;
  cv::merge(intensities, linear);
  cv::transform(linear, linear, colours.t());
  return srgb_bytes(linear, range.low, range.high).setTo(cv::Scalar::all(UINT8_MAX), unscanned);
}

cv::Mat3b BrightfieldPicture::render(const ResultFile& view, const cv::Rect& part, int level,
                                     const DisplayRange& range) const {
  const cv::Rect fine = cv::Rect(part.tl() * (1 << level), part.size() * (1 << level)) & view.area();
  return shrunk(mixed([&](const Band& band) { return intensity(view, band, fine); }, range), 1 << level,
                Quantity::rgb);
}

cv::Mat3b BrightfieldPicture::compose(const std::function<cv::Mat1f(int)>& amplitude,
                                      const DisplayRange& range) const {
  return mixed(
      [&](const Band& band) -> cv::Mat1f {
        const cv::Mat1f own = amplitude(band.channel);
        return cv::Mat(own.mul(own)).setTo(-1, is_unscanned(own));
      },
      range);
}

}  // namespace arcfpm
