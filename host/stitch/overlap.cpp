#include "stitch/overlap.hpp"

#include <opencv2/imgproc.hpp>

#include "stitch/correlation.hpp"

namespace arcfpm {
namespace {

// In binned pixels.
/// The side of the smallest feature, and of the cells that are compared.
constexpr int kFeature = 6;
/// A field's outer pixels are poorly solved.
constexpr int kSpoiledBorder = 1;
/// So much of an overlap's length is searched first.
constexpr int kFirstLength = 256;
constexpr int kGridStep = 4;

/// Against an offset: each feature that the other field lacks, and the most that all can say, as dust may lie
/// on the camera.
constexpr double kFeatureEvidence = 1.5;
constexpr double kMostAgainst = 7;
/// Phase errs about three times as much as amplitude.
constexpr double kPhaseWeight = 1.0 / 3;
/// More than any prior of the stage's makes up for.
constexpr double kDecisiveEvidence = 20;

/// Slow phase bends at a field's border, where a pixel's surroundings also lie to one side. That would pass
/// for a rim, and two rims for a match. So what runs along the left and right borders is taken out.
void remove_rims(ComplexImage& detail) {
  constexpr int kStep = kFeature / 2;
  std::vector<float> along(detail.rows);
  for (int x = 0; x < detail.cols; ++x) {
    if (std::min(x, detail.cols - 1 - x) >= kFeature) continue;
    for (int y = 0; y < detail.rows; ++y) along[y] = detail(y, x).imag();
    for (int top = 0; top < detail.rows; top += kStep) {
      std::vector<float> near;
      for (int y = std::max(0, top - 2 * kFeature); y < std::min(detail.rows, top + kStep + 2 * kFeature);
           y += 2)
        near.push_back(along[y]);
      const auto usual = static_cast<float>(median(std::move(near)));
      for (int y = top; y < std::min(detail.rows, top + kStep); ++y) detail(y, x) -= Complex(0, usual);
    }
  }
}

/// A part of a field, binned.
struct Part {
  Part(const FieldView& field, const cv::Rect& wanted, int bin) {
    const cv::Rect area = wanted & grown(field.area(), -kSpoiledBorder * bin);
    corner = area.tl();
    ComplexImage binned(area.size() / bin);
    if (std::min(binned.rows, binned.cols) < kFeature) return;
    const int strip = std::max(1, (1 << 18) / (area.width * bin));
    for (int row = 0; row < binned.rows; row += strip) {
      const ComplexImage rows = binned.rowRange(row, std::min(binned.rows, row + strip));
      cv::resize(field.render({area.tl() + cv::Point(0, row * bin), rows.size() * bin}), rows, rows.size(), 0,
                 0, cv::INTER_AREA);
    }
    detail = detail_of(binned, 0.8, 2 * kFeature - 1);
    cv::multiply(detail, cv::Scalar(1, kPhaseWeight), detail);
    for (int axis = 0; axis < 2; ++axis) {
      remove_rims(detail);
      detail = ComplexImage(detail.t());
    }
  }

  [[nodiscard]] cv::Rect area() const { return {{0, 0}, detail.size()}; }

  cv::Point corner;
  ComplexImage detail;
};

/// The pixels of `area`, from an image whose first pixel lies at `offset`.
ComplexImage shifted(const ComplexImage& image, const Vec2& offset, const cv::Rect& area) {
  ComplexImage moved;
  cv::warpAffine(image, moved, cv::Matx23d(1, 0, area.x - offset.x(), 0, 1, area.y - offset.y()), area.size(),
                 cv::INTER_LINEAR | cv::WARP_INVERSE_MAP, cv::BORDER_REPLICATE);
  return moved;
}

/// By pixel: the least misfit with the part's own repeats. It is near 0 in a periodic specimen, whose
/// agreement with anything says nothing, and near 1 where a feature is unique.
cv::Mat1f uniqueness_of(const Part& part) {
  constexpr int kRepeats = 12;
  constexpr int kLongestPeriod = 64;
  cv::Mat1f least(part.detail.size(), 1);
  int taken = 0;
  for (const Peak& peak : correlation_peaks(part.detail, part.detail, grown({0, 0, 1, 1}, kLongestPeriod))) {
    if (peak.offset.norm() < 1) continue;
    if (++taken > kRepeats) break;
    const cv::Rect shared = part.area() & (part.area() + rounded(peak.offset));
    const ComplexImage own = part.detail(shared);
    const ComplexImage other = shifted(part.detail, peak.offset, shared);
    cv::Mat1f misfit;
    cv::Mat1f power;
    cv::blur(power_of(own - other), misfit, {kFeature + 1, kFeature + 1});
    cv::blur(power_of(own) + power_of(other), power, {kFeature + 1, kFeature + 1});
    cv::Mat kept = least(shared);
    cv::min(kept, cv::Mat(misfit / (power + square(kFaintestDetail))), kept);
  }
  return least;
}

/// How well two views of a feature may agree, as a misfit: from noiseless fields to poor ones.
constexpr std::array kNoises{0.03, 0.08, 0.2, 0.5};

struct Comparison {
  /// For each of those noises.
  std::array<double, kNoises.size()> evidence{};
  cv::Point best_cell;
  /// From 0 to 1: how plain that cell's feature is, and how well it agrees.
  double best_agreement = -HUGE_VAL;
};

/// Each cell's misfit is taken to be exponential: about the noise if the views are of one place, and else
/// about its uniqueness.
Comparison compare(const std::array<Part, 2>& parts, const std::array<cv::Mat1f, 2>& uniqueness,
                   const Vec2& offset) {
  // Neighbouring cells share their features.
  constexpr double kIndependence = 0.5;
  constexpr double kWorstCell = -4;
  const cv::Point whole = rounded(offset);
  const cv::Rect shared = parts[0].area() & (parts[1].area() + whole);
  const ComplexImage own = parts[0].detail(shared);
  const ComplexImage other = shifted(parts[1].detail, offset, shared);
  const BoxSums misfits(power_of(own - other));
  const BoxSums powers(cv::Mat1f(power_of(own) + power_of(other)));
  Comparison found;
  for (int y = 0; y < shared.height; y += kFeature) {
    for (int x = 0; x < shared.width; x += kFeature) {
      const cv::Rect cell = cv::Rect(x, y, kFeature, kFeature) & cv::Rect({0, 0}, shared.size());
      const double power = powers.over(cell);
      const double misfit = misfits.over(cell) / (power + 1e-12);
      const cv::Point middle = shared.tl() + (cell.tl() + cell.br()) / 2;
      const double unlike = std::max(uniqueness[0](middle), uniqueness[1](middle - whole));
      // Faint detail may agree, but only plain detail can object.
      const auto presence = [&](double level) { return power / (power + square(level * kFeature)); };
      for (std::size_t i = 0; i < kNoises.size(); ++i) {
        const double noise = kNoises.at(i);
        const double chance = unlike > 0.25 ? std::max(noise, unlike) : noise;
        const double said = std::max(kWorstCell, std::log(chance / noise) - misfit / noise + misfit / chance);
        found.evidence.at(i) += kIndependence * said *
                                presence(said > 0 ? 3 * kFaintestDetail : kPlainDetail) * cell.area() /
                                square(kFeature);
      }
      if (const double agreed = presence(kPlainDetail) * (1 - misfit); agreed > found.best_agreement) {
        found.best_agreement = agreed;
        found.best_cell = middle;
      }
    }
  }
  return found;
}

}  // namespace

double SearchScale::bytes(const cv::Size& field) const {
  const double longest = std::max(field.width, field.height);
  return 16e6 + 100 * longest * std::min(longest, longest / 4 + 4 * reach) / square(bin);
}

Overlap::Overlap(const FieldView& first, const FieldView& second, const Vec2& guess, const SearchScale& scale)
    : scale_(scale) {
  if (first.covered == 0 && second.covered == 0) return;
  const cv::Rect all = first.area() & grown(second.area() + rounded(guess), scale.reach);
  const cv::Point half(kFirstLength * scale.bin / 2, kFirstLength * scale.bin / 2);
  const cv::Point centre = rounded((vector_of(first.size) + guess) / 2);
  const cv::Rect middle = all & grown(cv::Rect(centre - half, centre + half), scale.reach / 2);
  search(first, second, middle, rounded(guess));
  if (middle != all && !is_decisive()) search(first, second, all, rounded(guess));
}

void Overlap::search(const FieldView& first, const FieldView& second, const cv::Rect& part,
                     const cv::Point& guess) {
  const int bin = scale_.bin;
  const std::array<Part, 2> parts{Part(first, part, bin),
                                  Part(second, grown(part, scale_.reach) - guess, bin)};
  if (parts[0].detail.empty() || parts[1].detail.empty()) return;
  const Vec2 between = vector_of(parts[0].corner - parts[1].corner);
  const cv::Rect offsets =
      grown({rounded((vector_of(guess) - between) / bin), cv::Size(1, 1)}, scale_.reach / bin);

  const auto plain = [](const Part& of) {
    return BoxSums((power_of(of.detail) > square(kPlainDetail)) / 255);
  };
  const std::array<BoxSums, 2> counts{plain(parts[0]), plain(parts[1])};
  features_ = cv::Mat1b::zeros(offsets.size() / kGridStep + cv::Size(1, 1));
  corner_ = between + bin * vector_of(offsets.tl());
  for (int i = 0; i < features_.size().area(); ++i) {
    const cv::Point offset = offsets.tl() + kGridStep * cv::Point(i % features_.cols, i / features_.cols);
    const cv::Rect shared = parts[0].area() & (parts[1].area() + offset);
    if (std::min(shared.width, shared.height) < kFeature) continue;
    features_(i) = cv::saturate_cast<std::uint8_t>(
        16 * std::max(counts[0].over(shared), counts[1].over(shared - offset)) / square(kFeature));
  }

  constexpr std::size_t kMostPeaks = 400;
  std::vector<Peak> peaks = correlation_peaks(parts[0].detail, parts[1].detail, offsets);
  // What the camera adds to every field, such as its dust, agrees where the fields would lie on each other.
  if (4 * cv::norm(guess) > std::min(first.size.width, first.size.height))
    std::erase_if(
        peaks, [&](const Peak& peak) { return (between + bin * peak.offset).norm() < scale_.tolerance(); });
  if (peaks.size() > kMostPeaks) {
    std::ranges::stable_sort(peaks, {}, [](const Peak& peak) { return -peak.score; });
    peaks.resize(kMostPeaks);
  }
  candidates.clear();
  if (peaks.empty()) return;
  const std::array<cv::Mat1f, 2> uniqueness{uniqueness_of(parts[0]), uniqueness_of(parts[1])};
  std::vector<Comparison> compared(peaks.size());
  std::ranges::transform(peaks, compared.begin(),
                         [&](const Peak& peak) { return compare(parts, uniqueness, peak.offset); });
  // The noise is the fields', so the one that suits the best peak holds for all.
  const Comparison best =
      std::ranges::max(compared, {}, [](const Comparison& one) { return std::ranges::max(one.evidence); });
  const auto noise = std::ranges::max_element(best.evidence) - best.evidence.begin();
  // That a plain feature is matched at all says the more, the fewer offsets have as good a peak by chance.
  double by_chance = 1;
  for (const Comparison& one : compared) by_chance += std::exp(std::min(one.evidence.at(noise), 0.0));
  const double rarity = std::log(1 + square(kGridStep) * cv::countNonZero(features_) / by_chance / 2);
  for (int i = 0; i < length(peaks); ++i) {
    const double evidence =
        rarity * std::max(0.0, compared[i].best_agreement) + compared[i].evidence.at(noise);
    if (evidence > 0)
      candidates.push_back({between + bin * peaks[i].offset,
                            vector_of(parts[0].corner + bin * compared[i].best_cell), evidence});
  }
  std::ranges::stable_sort(candidates, {}, [](const Candidate& one) { return -one.evidence; });
}

const Candidate* Overlap::candidate_at(const Vec2& offset) const {
  const auto found = std::ranges::find_if(
      candidates, [&](const Candidate& one) { return (one.offset - offset).norm() < scale_.tolerance(); });
  return found != candidates.end() ? &*found : nullptr;
}

double Overlap::features_at(const Vec2& offset) const {
  if (features_.empty()) return 0;
  const cv::Point at = rounded((offset - corner_) / (kGridStep * scale_.bin));
  return cv::Rect({0, 0}, features_.size()).contains(at) ? features_(at) / 16.0 : 0;
}

double Overlap::evidence_at(const Vec2& offset) const {
  const Candidate* found = candidate_at(offset);
  return found != nullptr ? found->evidence : -std::min(kMostAgainst, kFeatureEvidence * features_at(offset));
}

bool Overlap::contradicts(const Vec2& offset) const { return evidence_at(offset) <= -kMostAgainst; }

double Overlap::bare_likelihood(const Vec2& mean, double sigma) const {
  // Evenly spaced quantiles of the normal distribution.
  constexpr std::array kQuantiles{-1.59, -0.97, -0.59, -0.28, 0.0, 0.28, 0.59, 0.97, 1.59};
  double sum = 0;
  for (const double y : kQuantiles) {
    for (const double x : kQuantiles)
      sum += std::exp(-std::min(kMostAgainst, kFeatureEvidence * features_at(mean + sigma * Vec2(x, y))));
  }
  return sum / square(length(kQuantiles));
}

bool Overlap::is_decisive() const {
  return !candidates.empty() &&
         candidates[0].evidence > kDecisiveEvidence + (candidates.size() > 1 ? candidates[1].evidence : 0);
}

}  // namespace arcfpm
