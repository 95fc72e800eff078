#include "optics/zernike.hpp"

#include <array>
#include <complex>

#include "optics/geometry.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr int kHighestOrder = 6;

struct Term {
  int radial = 0;
  int azimuthal = 0;
  bool sine = false;
  /// Of the polynomial in the squared radius, from the highest power down.
  std::array<double, kHighestOrder / 2 + 1> weights{};
};

constexpr Term make_term(int n, int m, bool sine) {
  constexpr std::array<double, kHighestOrder + 1> kFactorial{1, 1, 2, 6, 24, 120, 720};
  Term term{n, m, sine};
  for (int k = 0; k <= (n - m) / 2; ++k) {
    term.weights[k] = (k % 2 == 0 ? 1 : -1) * kFactorial[n - k] /
                      (kFactorial[k] * kFactorial[(n + m) / 2 - k] * kFactorial[(n - m) / 2 - k]);
  }
  return term;
}

constexpr std::array<Term, kZernikeCount> kTerms = [] {
  std::array<Term, kZernikeCount> terms{};
  for (int radial = 0, count = 0; count < kZernikeCount; ++radial) {
    for (int azimuthal = radial % 2; azimuthal <= radial && count < kZernikeCount; azimuthal += 2) {
      terms[count++] = make_term(radial, azimuthal, false);
      if (azimuthal > 0) terms[count++] = make_term(radial, azimuthal, true);
    }
  }
  return terms;
}();

}  // namespace

ZernikeVector zernike_values(double u, double v) {
  std::array<std::complex<double>, kHighestOrder> angular{1};
  for (int m = 1; m < kHighestOrder; ++m) angular[m] = angular[m - 1] * std::complex(u, v);
  ZernikeVector values;
  // Unrolled, the table and the roots are constants. Every solver calls this for each pixel of its pupil.
#pragma GCC unroll kZernikeCount
  for (int i = 0; i < kZernikeCount; ++i) {
    const auto& [n, m, sine, weights] = kTerms[i];
    double radial = 0;
    for (int k = 0; k <= (n - m) / 2; ++k) radial = radial * (u * u + v * v) + weights[k];
    values[i] =
        std::sqrt((m == 0 ? 1 : 2) * (n + 1)) * radial * (sine ? angular[m].imag() : angular[m].real());
  }
  return values;
}

double steepest_slope(const ZernikeVector& coefficients) {
  constexpr int kDirections = 12;
  constexpr double kInner = 0.8;
  double steepest = 0;
  for (int i = 0; i < kDirections; ++i) {
    const std::complex<double> rim = std::polar(1.0, 2 * kPi * i / kDirections);
    const ZernikeVector rise =
        zernike_values(rim.real(), rim.imag()) - zernike_values(kInner * rim.real(), kInner * rim.imag());
    steepest = std::max(steepest, std::abs(rise.dot(coefficients)) / (1 - kInner));
  }
  return steepest;
}

int zernike_order(int term) { return kTerms.at(term).radial; }

const char* zernike_name(int term) {
  constexpr std::array kNames{
      "spherical aberration", "coma", "astigmatism", "trefoil", "tetrafoil", "pentafoil"};
  return term == kDefocusTerm ? "defocus" : kNames.at(kTerms.at(term).azimuthal);
}

double defocus_distance(double coefficient, double na, double wavelength) {
  const double rim_phase = coefficient * (zernike_values(1, 0) - zernike_values(0, 0))[kDefocusTerm];
  return -rim_phase / defocus_phase(na * na, 1, wavelength);
}

}  // namespace arcfpm
