#include "model/rough_tile.hpp"

#include <opencv2/imgproc.hpp>

#include "frames/survey.hpp"
#include "model/weak_inverse.hpp"
#include "optics/zernike.hpp"
#include "support/numbers.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

/// Four directions give the phase, and two more leave room to tell the focus and to lose one.
constexpr int kMostRoughFrames = 6;
constexpr int kMostRoughLamps = 6;
/// Light this near to the pupil's edge, as a share of the NA, is no longer even.
constexpr double kEdgeMargin = 0.05;
constexpr double kRoughDamping = 1e-2;

/// Each is the farthest from those before it.
std::vector<int> spread_out(const std::vector<Vec2>& points, int most) {
  std::vector<double> nearest(points.size());
  std::ranges::transform(points, nearest.begin(), [](const Vec2& point) { return point.norm() + 1e6; });
  std::vector<int> chosen;
  while (length(chosen) < std::min(most, length(points))) {
    chosen.push_back(static_cast<int>(std::ranges::max_element(nearest) - nearest.begin()));
    for (int i = 0; i < length(points); ++i)
      nearest[i] = std::min(nearest[i], (points[i] - points[chosen.back()]).norm());
    nearest[chosen.back()] = -1;
  }
  return chosen;
}

/// The board may not be where it is thought to be.
std::vector<int> evenly_lit(const std::vector<cv::Mat1f>& pixels) {
  constexpr int kParts = 4;
  std::vector<cv::Mat1f> means(pixels.size());
  cv::Mat1f brightest(kParts, kParts, 1e-20F);
  for (int i = 0; i < length(pixels); ++i) {
    const int side = pixels[i].rows / kParts * kParts;
    cv::resize(pixels[i](cv::Rect(0, 0, side, side)), means[i], brightest.size(), 0, 0, cv::INTER_AREA);
    brightest = cv::max(brightest, means[i]);
  }
  std::vector<double> least(pixels.size());
  for (int i = 0; i < length(pixels); ++i) cv::minMaxLoc(means[i] / brightest, &least[i]);
  std::vector<int> lit;
  for (int i = 0; i < length(pixels); ++i) {
    if (least[i] >= std::min(kClearlyBright, std::ranges::max(least))) lit.push_back(i);
  }
  return lit;
}

struct LitSpectrum {
  const std::vector<Vec2>* shifts;
  /// Of the contrast.
  cv::Mat_<Complex> values;
};

/// Defocus is counted as the pupil's phase at its rim.
class RoughSolver {
 public:
  RoughSolver(std::vector<LitSpectrum> spectra, double radius)
      : spectra_(std::move(spectra)),
        radius_(radius),
        side_(spectra_[0].values.rows),
        reach_(std::min(side_ / 2 - 1, ceil_to_int(2 * radius))) {}

  /// The one under which a weak specimen explains the frames best, if that stands out.
  [[nodiscard]] std::optional<double> find_defocus() const {
    constexpr double kStep = 0.7;
    constexpr double kTellingShare = 0.7;
    // Two frames fit at any focus.
    if (spectra_.size() < 3) return std::nullopt;
    // As far as moves the picture by an eighth of the tile.
    const int steps = std::clamp(ceil_to_int(kPi * radius_ / 8 / kStep), 2, 24);
    std::vector<double> left(2 * steps + 1, 0);
    for (const cv::Point& q : strongest()) add_misfits(q, -steps * kStep, kStep, left);
    const int best = static_cast<int>(std::ranges::min_element(left) - left.begin());
    if (!(left[best] < kTellingShare * median(left))) return std::nullopt;
    const bool is_inside = best > 0 && best + 1 < length(left);
    return kStep *
           (best - steps + (is_inside ? parabola_vertex(left[best - 1], left[best], left[best + 1]) : 0));
  }

  /// Of a + i phase.
  [[nodiscard]] cv::Mat_<Complex> spectrum(double defocus) const {
    const int width = 2 * reach_ + 1;
    // The pupil's phase is a sum over x and y. By LED and axis, from -reach to reach.
    std::vector<std::array<std::vector<Complex>, 2>> turns;
    for (const LitSpectrum& frame : spectra_) {
      for (const Vec2& shift : *frame.shifts) {
        auto& own = turns.emplace_back();
        for (int i = 0; i < 2 * width; ++i) {
          const int q = i % width - reach_;
          own.at(i / width).push_back(std::polar(
              1.0F, static_cast<float>(defocus * q * (q + 2 * shift[i / width]) / square(radius_))));
        }
      }
    }
    cv::Mat_<Complex> found(side_, side_, Complex());
    std::vector<Complex> ahead(width);
    std::vector<Complex> behind(width);
    for (int y = 0; y <= reach_; ++y) {
      std::vector<WeakInverse> inverses(width, WeakInverse(length(spectra_), kRoughDamping));
      std::vector<WeakPair> sums(width);
      auto turn = turns.begin();
      for (const LitSpectrum& frame : spectra_) {
        std::ranges::fill(ahead, 0);
        std::ranges::fill(behind, 0);
        for (const Vec2& shift : *frame.shifts) {
          add_row(shift, *turn, y, 1.0F / static_cast<float>(frame.shifts->size()), ahead);
          add_row(shift, *turn++, -y, 1.0F / static_cast<float>(frame.shifts->size()), behind);
        }
        const Complex* values = frame.values[y];
        for (int i = 0; i < width; ++i) {
          const WeakPair transfer = weak_transfer(ahead[i], std::conj(behind[width - 1 - i]));
          const Complex contrast = values[i < reach_ ? side_ + i - reach_ : i - reach_];
          inverses[i].add(transfer);
          sums[i].absorption += std::conj(transfer.absorption) * contrast;
          sums[i].phase += std::conj(transfer.phase) * contrast;
        }
      }
      Complex* row = found[y];
      Complex* opposite = found[wrapped(-y, side_)];
      for (int i = 0; i < width; ++i) {
        const auto [absorption, phase] = inverses[i].solve(sums[i]);
        row[i < reach_ ? side_ + i - reach_ : i - reach_] = absorption + Complex(0, 1) * phase;
        opposite[i > reach_ ? side_ + reach_ - i : reach_ - i] =
            std::conj(absorption) + Complex(0, 1) * std::conj(phase);
      }
    }
    return found;
  }

 private:
  /// Adds one LED's conj(P(s)) P(s + q) along a row.
  void add_row(const Vec2& shift, const std::array<std::vector<Complex>, 2>& turns, int y, float share,
               std::vector<Complex>& row) const {
    const double room = square(radius_) - square(y + shift.y());
    if (room < 0) return;
    const Complex of_row = share * turns[1][y + reach_];
    const int last = std::min(reach_, floor_to_int(std::sqrt(room) - shift.x()));
    for (int x = std::max(-reach_, ceil_to_int(-std::sqrt(room) - shift.x())); x <= last; ++x)
      row[x + reach_] += of_row * turns[0][x + reach_];
  }

  /// The frequencies that tell most of the focus. The axes are left out, since the tile's edges show there.
  [[nodiscard]] std::vector<cv::Point> strongest() const {
    constexpr int kMostFrequencies = 64;
    const int reach = std::min(reach_, ceil_to_int(radius_));
    std::vector<std::pair<float, int>> weights;
    for (int y = 1; y <= reach; ++y) {
      for (int x = -reach; x <= reach; ++x) {
        if (x == 0 || square(x) + square(y) > square(reach)) continue;
        const int at = y * side_ + (x < 0 ? side_ + x : x);
        float power = 0;
        for (const LitSpectrum& frame : spectra_)
          power += square(frame.values[0][at].real()) + square(frame.values[0][at].imag());
        weights.emplace_back(-power * static_cast<float>(square(x) + square(y)), at);
      }
    }
    std::vector<cv::Point> found(std::min(kMostFrequencies, length(weights)));
    std::partial_sort(weights.begin(), weights.begin() + length(found), weights.end());
    for (int i = 0; i < length(found); ++i)
      found[i] = {signed_frequency(weights[i].second % side_, side_), weights[i].second / side_};
    return found;
  }

  /// What each defocus, from `first` on, leaves unexplained at one frequency.
  void add_misfits(const cv::Point& q, double first, double step, std::vector<double>& left) const {
    std::vector<WeakInverse> inverses(left.size(), WeakInverse(length(spectra_), kRoughDamping));
    std::vector<WeakPair> sums(left.size());
    std::array<std::vector<Complex>, 2> sides;
    double power = 0;
    for (const LitSpectrum& frame : spectra_) {
      for (int side = 0; side < 2; ++side) {
        sides.at(side).assign(left.size(), 0);
        for (const Vec2& shift : *frame.shifts) {
          const double moved = (shift + (1 - 2 * side) * Vec2(q.x, q.y)).squaredNorm();
          if (moved > square(radius_)) continue;
          const double rate = (moved - shift.squaredNorm()) / square(radius_);
          const Complex turn = std::polar(1.0F, static_cast<float>(rate * step));
          Complex value =
              std::polar(1.0F / static_cast<float>(frame.shifts->size()), static_cast<float>(rate * first));
          for (Complex& sum : sides.at(side)) sum += std::exchange(value, value * turn);
        }
      }
      const Complex contrast = frame.values(q.y, wrapped(q.x, side_));
      power += std::norm(contrast);
      for (int i = 0; i < length(left); ++i) {
        const WeakPair transfer = weak_transfer(sides[0][i], std::conj(sides[1][i]));
        inverses[i].add(transfer);
        sums[i].absorption += std::conj(transfer.absorption) * contrast;
        sums[i].phase += std::conj(transfer.phase) * contrast;
      }
    }
    for (int i = 0; i < length(left); ++i) {
      const auto [absorption, phase] = inverses[i].solve(sums[i]);
      const double explained =
          (std::conj(sums[i].absorption) * absorption + std::conj(sums[i].phase) * phase).real();
      left[i] += (power - explained) * q.dot(q);
    }
  }

  std::vector<LitSpectrum> spectra_;
  double radius_;
  int side_, reach_;
};

}  // namespace

std::vector<BrightFrame> bright_frames(const Illumination& light, const cv::Rect& tile) {
  const Microscope& microscope = light.microscope();
  const double per_na = microscope.pixels_per_na(tile.width);
  const double sweep =
      std::abs(wavefront_curvature(light.pose())) * microscope.pixel_mm * tile.width / std::sqrt(2.0);
  std::vector<Vec2> shifts(light.led_count());
  for (int led = 0; led < length(shifts); ++led) shifts[led] = tile_shift(light, led, tile);
  // The innermost LED serves in any case.
  const double innermost =
      std::ranges::min(shifts, {}, [](const Vec2& shift) { return shift.norm(); }).norm();
  const double limit = std::max(
      innermost, per_na * (light.is_multiplexed() ? light.na() : (1 - kEdgeMargin) * light.na() - sweep));
  std::vector<BrightFrame> frames;
  std::vector<Vec2> middles;
  for (int frame = 0; frame < light.frame_count(); ++frame) {
    std::vector<Vec2> inside;
    for (const Lamp& lamp : light.lamps(frame)) {
      if (shifts[lamp.led].norm() <= limit) inside.push_back(shifts[lamp.led]);
    }
    if (inside.empty()) continue;
    frames.push_back({.frame = frame});
    for (const int lamp : spread_out(inside, kMostRoughLamps)) frames.back().shifts.push_back(inside[lamp]);
    middles.emplace_back(std::accumulate(inside.begin(), inside.end(), Vec2::Zero().eval()) / length(inside));
  }
  std::vector<BrightFrame> chosen;
  for (const int i : spread_out(middles, kMostRoughFrames)) chosen.push_back(frames[i]);
  // That one is the likeliest to be bright under a wrong pose.
  if (!frames.empty()) {
    const BrightFrame& central =
        frames[sorted_indices(length(frames), [&](int i) { return middles[i].norm(); })[0]];
    if (std::ranges::count(chosen, central.frame, &BrightFrame::frame) == 0) chosen.back() = central;
  }
  return chosen;
}

RoughTile rough_tile(const std::vector<BrightFrame>& frames, const std::vector<cv::Mat1f>& pixels,
                     double radius) {
  const std::vector<int> lit = evenly_lit(pixels);
  std::vector<LitSpectrum> spectra;
  double level = 0;
  for (const int i : lit) {
    LitSpectrum& spectrum = spectra.emplace_back(
        LitSpectrum{.shifts = &frames[i].shifts, .values = cv::Mat_<Complex>(pixels[i].size())});
    const double mean = std::max(1e-20, cv::mean(pixels[i])[0]);
    const auto scale = static_cast<float>(1 / (mean * static_cast<double>(pixels[i].total())));
    std::transform(pixels[i][0], pixels[i][0] + pixels[i].total(), spectrum.values[0],
                   [&](float value) { return Complex(value * scale); });
    fourier_transform(spectrum.values, false);
    spectrum.values(0, 0) = 0;
    level += mean / length(lit);
  }
  const RoughSolver solver(std::move(spectra), radius);
  const std::optional<double> defocus = solver.find_defocus();
  cv::Mat_<Complex> logarithm = solver.spectrum(defocus.value_or(0));
  fourier_transform(logarithm, true);
  RoughTile tile{.image = std::vector<Complex>(logarithm.total())};
  std::transform(logarithm[0], logarithm[0] + logarithm.total(), tile.image.begin(),
                 [&](const Complex& value) { return weak_specimen(value, static_cast<float>(level)); });
  if (defocus) tile.defocus = *defocus / (zernike_values(1, 0) - zernike_values(0, 0))[kDefocusTerm];
  return tile;
}

}  // namespace arcfpm
