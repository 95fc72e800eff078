#include "stitch/stage.hpp"

#include <fmt/format.h>

namespace arcfpm {
namespace {

/// The share of steps that even a good stage may miss by any distance.
constexpr double kSlips = 0.01;
/// In binned pixels: how well a peak is placed.
constexpr double kLeastSigma = 0.35;
/// How far a stage is usually turned against the camera in radians, or the magnification misstated.
constexpr double kUsualSkew = 0.02;

}  // namespace

double log_sum(std::span<const double> logarithms) {
  const double most = std::ranges::max(logarithms);
  double sum = 0;
  for (const double value : logarithms) sum += std::exp(value - most);
  return most + std::log(sum);
}

Stage::Stage(int orientation, const SearchScale& scale) : scale_(scale) {
  nominal_.setIdentity();
  if ((orientation & 4) != 0) nominal_.rowwise().reverseInPlace();
  if ((orientation & 1) != 0) nominal_.row(0) *= -1;
  if ((orientation & 2) != 0) nominal_.row(1) *= -1;
  axes_ = nominal_;
  sigmas_ = {kLeastSigma * scale.bin};
  while (sigmas_.back() < scale.reach / 3.0) sigmas_.push_back(2 * sigmas_.back());
  weights_.assign(sigmas_.size(), 0);
  weights_.back() = 1;
}

double Stage::log_chance(const Vec2& miss, double sigma) const {
  return -miss.squaredNorm() / (2 * square(sigma)) - std::log(2 * kPi * square(sigma / scale_.bin));
}

double Stage::learn_errors(std::span<const FieldPair> pairs) {
  std::vector<double> totals(sigmas_.size(), -std::log(length(sigmas_)));
  for (const FieldPair& pair : pairs) {
    const Vec2 expected = in_camera(pair.step);
    const auto evidence_under = [&](double sigma) {
      std::vector<double> terms{std::log(pair.overlap.bare_likelihood(expected, sigma))};
      for (const Candidate& one : pair.overlap.candidates)
        terms.push_back(one.evidence + log_chance(one.offset - expected, sigma));
      return log_sum(terms);
    };
    const double slipped = std::log(kSlips) + evidence_under(sigmas_.back());
    for (int i = 0; i < length(sigmas_); ++i)
      totals[i] += log_sum(std::array{slipped, std::log(1 - kSlips) + evidence_under(sigmas_[i])});
  }
  const double evidence = log_sum(totals);
  std::ranges::transform(totals, weights_.begin(), [&](double total) { return std::exp(total - evidence); });
  return evidence;
}

void Stage::learn_axes(std::span<const std::pair<Vec2, Vec2>> measured) {
  // A turn and a stretch are one complex factor.
  const auto number = [](const Vec2& vector) { return std::complex(vector.x(), vector.y()); };
  std::complex<double> product = 0;
  double steps = 0;
  double misses = 0;
  for (const auto& [step, offset] : measured) {
    const Vec2 stated = nominal_ * step;
    product += number(offset - stated) * std::conj(number(stated));
    steps += stated.squaredNorm();
    misses += (offset - stated).squaredNorm();
  }
  if (measured.size() < 2 || steps == 0) return;
  const double variance = std::max(0.0, misses - std::norm(product) / steps) / (2 * length(measured) - 2);
  const std::complex<double> factor = 1.0 + product / (steps + variance / square(kUsualSkew));
  axes_ = Eigen::Matrix2d{{factor.real(), -factor.imag()}, {factor.imag(), factor.real()}} * nominal_;
}

double Stage::log_chance(const Vec2& miss) const {
  double chance = kSlips * std::exp(log_chance(miss, sigmas_.back()));
  for (int i = 0; i < length(sigmas_); ++i)
    chance += (1 - kSlips) * weights_[i] * std::exp(log_chance(miss, sigmas_[i]));
  return std::log(chance + 1e-300);
}

double Stage::bare_likelihood(const Overlap& overlap, const Vec2& expected) const {
  double sum = kSlips * overlap.bare_likelihood(expected, sigmas_.back());
  for (int i = 0; i < length(sigmas_); ++i) {
    if (weights_[i] > 1e-6) sum += (1 - kSlips) * weights_[i] * overlap.bare_likelihood(expected, sigmas_[i]);
  }
  return sum;
}

double Stage::chance_beyond(double distance) const {
  double chance = 0;
  for (int i = 0; i < length(sigmas_); ++i)
    chance += weights_[i] * std::exp(-square(distance / sigmas_[i]) / 2);
  return chance;
}

std::string Stage::description() const {
  if (nominal_.isIdentity()) return "";
  const auto along = [&](int axis) {
    return fmt::format("{}{}", nominal_.col(axis).sum() > 0 ? '+' : '-', nominal_(0, axis) != 0 ? 'x' : 'y');
  };
  return fmt::format("the stage's x runs along the frames' {}, and its y along their {}", along(0), along(1));
}

}  // namespace arcfpm
