#pragma once

#include <Eigen/Core>

namespace arcfpm {

/// Radial orders 0 to 5 and secondary spherical aberration.
inline constexpr int kZernikeCount = 22;
/// Piston and the two tilts come first: they move the image and do not blur it.
inline constexpr int kDefocusTerm = 3;
using ZernikeVector = Eigen::Matrix<double, kZernikeCount, 1>;

/// The polynomials at (u, v) in the unit disc, each with unit RMS. They are ordered by radial order, then by
/// azimuthal order, cosine before sine.
ZernikeVector zernike_values(double u, double v);
/// The phase's steepest slope near the rim, in radians per radius.
double steepest_slope(const ZernikeVector& coefficients);
int zernike_order(int term);
/// Such as "coma".
const char* zernike_name(int term);
/// The distance of a specimen from focus, away from the LEDs, for a defocus coefficient in radians.
double defocus_distance(double coefficient, double na, double wavelength);

}  // namespace arcfpm
