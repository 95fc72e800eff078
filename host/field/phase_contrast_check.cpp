#include "field/phase_contrast_check.hpp"

#include <fmt/ranges.h>

#include "model/thresholds.hpp"
#include "model/weak_object.hpp"
#include "support/numbers.hpp"
#include "support/transform.hpp"

namespace arcfpm {
namespace {

constexpr int kTestedSide = 256;
/// In cycles per window. The first ring holds the shading.
constexpr int kRingWidth = 4;
/// Both unknowns are fitted almost freely.
constexpr double kTestDamping = 1e-4;
/// Two frames' noise has no correlation, and a slope of phase makes that of opposite halves -1.
constexpr double kOpposed = -0.2;
/// The RMS that the fringes of the light itself leave on bare glass.
constexpr double kBlankContrast = 0.012;
/// All orders of so few frames can be tried.
constexpr int kMostReordered = 4;

/// Sums of power over a ring's frequencies, less what noise adds.
struct RingFit {
  double contrast = 0;
  /// Of the frames' differences from their mean, which is where phase shows.
  double difference = 0;
  double residual = 0;
  double noise = 0;
};

class ContrastSpectra {
 public:
  ContrastSpectra(const TileFactory& factory, const cv::Rect& window, const ZernikeVector& aberration)
      : transfer_(factory, window, aberration),
        side_(window.width),
        band_(2 * factory.light.microscope().cutoff() * side_) {
    transfer_.for_spectra(window, side_, [&](int, ComplexImage& spectrum) { spectra_.push_back(spectrum); });
    const Survey& survey = factory.survey;
    for (const int frame : transfer_.frames()) {
      const double counts = std::max(1e-30, survey.frames[frame].mean * survey.frames[frame].exposure);
      noise_ += (square(survey.noise) + survey.shot_noise * counts) / square(counts * side_) / count();
    }
  }

  [[nodiscard]] int count() const { return length(spectra_); }
  [[nodiscard]] int frame(int index) const { return transfer_.frames()[index]; }
  /// In cycles per window, as all frequencies here.
  [[nodiscard]] double band() const { return band_; }

  /// Within the band, if spectrum j had the pattern of order[j].
  [[nodiscard]] std::vector<RingFit> fit(const std::vector<int>& order) const {
    std::vector<RingFit> rings(side_ / kRingWidth);
    std::vector<WeakPair> own(count());
    for_frequencies([&](int i, const cv::Point& q, int ring) {
      if (cv::norm(q) >= band_) return;
      WeakInverse inverse(count(), kTestDamping, kTestDamping);
      WeakPair sum;
      Complex mean = 0;
      for (int j = 0; j < count(); ++j) {
        inverse.add(own[j] = transfer_.at(order[j], q));
        sum.absorption += std::conj(own[j].absorption) * spectra_[j](i);
        sum.phase += std::conj(own[j].phase) * spectra_[j](i);
        mean += spectra_[j](i) / static_cast<float>(count());
      }
      const auto [absorption, phase] = inverse.solve(sum);
      RingFit& fit = rings[ring];
      for (int j = 0; j < count(); ++j) {
        fit.contrast += std::norm(spectra_[j](i)) - noise_;
        fit.difference += std::norm(spectra_[j](i) - mean) - noise_ * (count() - 1) / count();
        fit.residual += std::norm(spectra_[j](i) - own[j].absorption * absorption - own[j].phase * phase) -
                        noise_ * (count() - 2) / count();
        fit.noise += noise_;
      }
    });
    return rings;
  }

  /// The frequency up to which some two frames are opposed.
  [[nodiscard]] double reach() const {
    std::vector<bool> opposed(side_ / kRingWidth, false);
    for (int a = 0; a < count(); ++a) {
      for (int b = 0; b < a; ++b) {
        std::vector<Vec3> sums(opposed.size(), Vec3::Zero());
        for_frequencies([&](int i, const cv::Point&, int ring) {
          sums[ring] += Vec3((spectra_[a](i) * std::conj(spectra_[b](i))).real(), std::norm(spectra_[a](i)),
                             std::norm(spectra_[b](i)));
        });
        for (int ring = 0; ring < length(sums); ++ring)
          opposed[ring] =
              opposed[ring] || sums[ring][0] < kOpposed * std::sqrt(sums[ring][1] * sums[ring][2]);
      }
    }
    int ring = floor_to_int(band_ / kRingWidth);
    while (ring < side_ / 2 / kRingWidth && opposed[ring]) ++ring;
    return ring * kRingWidth;
  }

 private:
  /// Half of them, as the frames are real.
  template <class Visit>
  void for_frequencies(Visit visit) const {
    for (int i = 0; i < square(side_) / 2; ++i) {
      const cv::Point q(signed_frequency(i % side_, side_), i / side_);
      if (const int ring = floor_to_int(cv::norm(q) / kRingWidth); ring > 0) visit(i, q, ring);
    }
  }

  WeakTransfer transfer_;
  int side_;
  double band_;
  std::vector<ComplexImage> spectra_;
  /// At one frequency of one frame.
  double noise_ = 0;
};

RingFit total_of(const std::vector<RingFit>& rings) {
  RingFit all;
  for (const RingFit& ring : rings) {
    if (ring.contrast < ring.noise) continue;
    all = {all.contrast + ring.contrast, all.difference + ring.difference, all.residual + ring.residual,
           all.noise + ring.noise};
  }
  return all;
}

/// An absorbing specimen has next to no differences, and their error is then set against a part of its
/// contrast.
double unexplained_share(const RingFit& all) {
  return std::clamp(all.residual / (all.difference + 0.1 * all.contrast + 1e-30), 0.0, 1.0);
}

std::string side_of(const Illumination& light, int frame) {
  Vec2 centre = Vec2::Zero();
  for (const auto& [led, share] : light.lamps(frame))
    centre += share * light.microscope().board[led].head<2>();
  const int axis = std::abs(centre.y()) > std::abs(centre.x()) ? 1 : 0;
  return fmt::format("\"{}{}\"", centre[axis] < 0 ? '-' : '+', "xy"[axis]);
}

std::string remedy_for(const ContrastSpectra& spectra, const Illumination& light, double unexplained) {
  std::vector<int> order(spectra.count());
  std::iota(order.begin(), order.end(), 0);
  std::vector<std::string> sides;
  double least = unexplained / 2;
  while (spectra.count() <= kMostReordered && std::ranges::next_permutation(order).found) {
    const double share = unexplained_share(total_of(spectra.fit(order)));
    // The order that negates the phase fits as well, but for rounding.
    if (share > 0.99 * least) continue;
    least = share;
    sides.clear();
    for (const int index : order) sides.push_back(side_of(light, spectra.frame(index)));
  }
  return sides.empty() ? "check the patterns' sides, and that the specimen is thin, still and in focus"
                       : fmt::format("the frames suggest sides = [{}], or all of their opposites",
                                     fmt::join(sides, ", "));
}

}  // namespace

StackQuality check_phase_contrast(const TileFactory& factory, const cv::Rect& area, const Field& field) {
  const Microscope& microscope = factory.light.microscope();
  const cv::Rect window =
      factory.survey.most_textured(area, std::min({kTestedSide, area.width, area.height}), 1);
  const ContrastSpectra spectra(factory, window, factory.aberration(window, field));
  std::vector<int> stated(spectra.count());
  std::iota(stated.begin(), stated.end(), 0);
  const std::vector<RingFit> rings = spectra.fit(stated);
  const RingFit all = total_of(rings);
  StackQuality quality;
  if (const double excess = spectra.reach() / spectra.band(); excess > kDoubtfulReach) {
    quality.doubts.emplace_back(fmt::format("the frames' spectra reach at least {:.1f} times as far as the "
                                            "stated optics allow, so detail is cut off and the scale is "
                                            "wrong; check the magnification, the pixel size and the NA",
                                            excess),
                                excess > kPoorReach ? Grade::poor : Grade::doubtful);
  }
  if (spectra.count() <= 2) {
    quality.doubts.emplace_back(
        "two frames leave nothing over to test the phase by; take both halves along both axes", Grade::good,
        Grade::doubtful);
  }
  if (2 * all.contrast < spectra.count() * square(kBlankContrast)) return quality;
  quality.prediction_error = 0;
  quality.doubts.emplace_back(
      "differential phase contrast cannot test the focus or the width of the source, and takes both as "
      "stated",
      Grade::good);
  if (spectra.count() <= 2) return quality;
  const double unexplained = unexplained_share(all);
  if (unexplained > kGoodHalves) {
    quality.doubts.emplace_back(
        fmt::format("opposite halves do not agree: no phase explains {:.0f}% of the "
                    "differences between the frames; {}",
                    100 * unexplained, remedy_for(spectra, factory.light, unexplained)),
        Grade::good, unexplained > kPoorHalves ? Grade::poor : Grade::doubtful);
  }
  int resolved = 0;
  for (int ring = 1; ring < length(rings); ++ring) {
    // Both unknowns take up as much noise and error as is left over.
    const double error =
        (std::max(0.0, rings[ring].residual) * spectra.count() / (spectra.count() - 2) + rings[ring].noise);
    if (rings[ring].contrast > error) resolved = ring + 1;
  }
  if (resolved > 0)
    quality.resolution_m =
        1e-3 * microscope.pixel_mm * window.width / std::min<double>(resolved * kRingWidth, spectra.band());
  return quality;
}

}  // namespace arcfpm
