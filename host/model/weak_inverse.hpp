#pragma once

#include "solver/contract.hpp"

namespace arcfpm {

/// Absorption and phase, at one spatial frequency.
struct WeakPair {
  Complex absorption{};
  Complex phase{};
};

/// What a frame's contrast at q is for a unit of each. `ahead` is the mean over its LEDs of
/// conj(P(s)) P(s + q), and `behind` the conjugate of that at -q.
inline WeakPair weak_transfer(const Complex& ahead, const Complex& behind) {
  return {ahead + behind, Complex(0, 1) * (ahead - behind)};
}

/// The damped least squares over several frames, at one frequency.
class WeakInverse {
 public:
  WeakInverse(int frames, double phase_damping, double absorption_damping = kAbsorptionDamping)
      : absorption_power_(static_cast<float>(frames * absorption_damping / 4)),
        phase_power_(static_cast<float>(frames * phase_damping / 4)) {}

  void add(const WeakPair& transfer) {
    const auto power = [](const Complex& z) { return z.real() * z.real() + z.imag() * z.imag(); };
    absorption_power_ += power(transfer.absorption);
    phase_power_ += power(transfer.phase);
    coupling_ += std::conj(transfer.absorption) * transfer.phase;
  }

  /// From the sum over the frames of their contrast times their conjugate transfer.
  [[nodiscard]] WeakPair solve(const WeakPair& sum) const {
    const float inverse = 1 / (absorption_power_ * phase_power_ - (coupling_ * std::conj(coupling_)).real());
    return {(phase_power_ * sum.absorption - coupling_ * sum.phase) * inverse,
            (absorption_power_ * sum.phase - std::conj(coupling_) * sum.absorption) * inverse};
  }

 private:
  /// Absorption shows at every frequency, and is damped only where the pupils end.
  static constexpr double kAbsorptionDamping = 0.05;

  float absorption_power_, phase_power_;
  Complex coupling_ = 0;
};

/// From a + i phase. The root keeps a strong absorber right, where the exponential would not.
inline Complex weak_specimen(const Complex& logarithm, float level) {
  return std::polar(std::sqrt(level * std::max(1e-4F, 1 + 2 * logarithm.real())), logarithm.imag());
}

}  // namespace arcfpm
