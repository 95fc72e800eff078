#pragma once

// The arithmetic of one sample, shared by the reference and the CUDA back ends. C is any complex type.

#include <cmath>

#include "solver/contract.hpp"

#ifdef __CUDACC__
#define ARCFPM_SAMPLE __host__ __device__ inline
#else
#define ARCFPM_SAMPLE inline
#endif

namespace arcfpm {

/// The stored amplitude of a pixel that takes no part.
inline constexpr float kIgnored = -1;
/// Keeps divisions finite where model and spectrum vanish.
inline constexpr float kTiny = 1e-20F;
/// The share of a tile, at each edge, over which its wavefront is rounded off so that it wraps around without
/// a kink. The solver would smooth a kink by bending the object's phase.
inline constexpr float kRounded = 0.2F;

/// A wave vector as whole pixels, which move the window, and the rest, which moves the pupil within it.
struct SplitShift {
  int whole_x, whole_y;
  float rest_x, rest_y;
};

ARCFPM_SAMPLE SplitShift split_shift(const Mode& mode) {
  const float x = floorf(mode.shift_x + 0.5F);
  const float y = floorf(mode.shift_y + 0.5F);
  return {static_cast<int>(x), static_cast<int>(y), mode.shift_x - x, mode.shift_y - y};
}

/// The spectrum's row or column under the window's first.
ARCFPM_SAMPLE int window_origin(const TileSizes& size, int whole_shift) {
  return size.spectrum / 2 - size.window / 2 - whole_shift;
}

/// The frequency of the window's row or column `index`.
ARCFPM_SAMPLE float window_frequency(const TileSizes& size, int index) {
  const int frequency = index - size.window / 2;
  return static_cast<float>(frequency);
}

/// The highest frequency that goes from the spectrum into the image.
ARCFPM_SAMPLE int image_reach(const TileSizes& size) {
  return (size.spectrum <= size.image ? size.spectrum : size.image + 1) / 2 - 1;
}

/// Rises from 0 to 1 across the pupil's edge, and goes on beyond.
ARCFPM_SAMPLE float edge_position(float radius, float kx, float ky, float edge_width) {
  return 0.5F + (radius * radius - kx * kx - ky * ky) * (0.5F / (radius * edge_width));
}

/// The share of a spectral pixel, or of an extended source, that lies inside the pupil.
ARCFPM_SAMPLE float aperture(float radius, float kx, float ky, float edge_width = kSharpEdge) {
  const float x = fminf(1, fmaxf(0, edge_position(radius, kx, ky, edge_width)));
  return x * x * (3 - 2 * x);
}

/// Nearer to the ends of the edge, a field is too faint to be divided by.
inline constexpr float kLeastEdgePosition = 1e-3F;

/// The derivative of an opening's logarithm by the edge's position x.
ARCFPM_SAMPLE float opening_slope(bool rim, float x) {
  if (x < kLeastEdgePosition || x > 1 - kLeastEdgePosition) return 0;
  const float of_aperture = 6 * (1 - x) / (x * (3 - 2 * x));
  return rim ? (of_aperture - 6 * x / ((1 - x) * (1 + 2 * x))) / 2 : of_aperture;
}

/// What a mode's field is multiplied by, but for phases.
ARCFPM_SAMPLE float opening(float radius, const Mode& mode, float kx, float ky) {
  const float t = aperture(radius, kx, ky, mode.edge_width);
  return mode.weight * (mode.rim ? sqrtf(fmaxf(0, t * (1 - t))) : t);
}

/// exp(i phase)
template <class C>
ARCFPM_SAMPLE C turned(float phase) {
#ifdef __CUDA_ARCH__
  // The exact ones need local memory, and these are only good within half a turn.
  constexpr float kTurn = 6.2831853F;
  const float within = phase - kTurn * rintf(phase / kTurn);
  return C(__cosf(within), __sinf(within));
#else
  return C(cosf(phase), sinf(phase));
#endif
}

/// What a displaced specimen multiplies the pupil by.
template <class C>
ARCFPM_SAMPLE C displacement(const FrameControl& frame, float kx, float ky) {
  return turned<C>(-frame.move_x * kx - frame.move_y * ky);
}

/// 1 - cos of the angle of the light at a place in the spectrum.
ARCFPM_SAMPLE float sag(const TileSizes& size, float kx, float ky) {
  const float sine_squared = fminf(1, size.sine_per_pixel * size.sine_per_pixel * (kx * kx + ky * ky));
  return sine_squared / (1 + sqrtf(1 - sine_squared));
}

/// The phase that light which reaches the pupil at (kx, ky) gains if it is scattered one layer later.
ARCFPM_SAMPLE float layer_lag(const TileSizes& size, const Mode& mode, float kx, float ky) {
  return size.layer_turn * (sag(size, kx, ky) - sag(size, mode.shift_x, mode.shift_y));
}

template <class C>
ARCFPM_SAMPLE C layer_transfer(const TileSizes& size, float lag, int layer) {
  const int from_middle = layer - size.layers / 2;
  return from_middle == 0 ? C(1, 0) : turned<C>(lag * static_cast<float>(from_middle));
}

ARCFPM_SAMPLE bool is_displaced(const FrameControl& frame) { return frame.move_x != 0 || frame.move_y != 0; }

/// exp(i turn) for the small turns of a fractional shift.
template <class C>
ARCFPM_SAMPLE C small_turn(float turn) {
  return C(1 - 0.5F * turn * turn, turn);
}

/// How much of an update is applied at an object frequency.
ARCFPM_SAMPLE float notch_weight(float notch, float fx, float fy) {
  const float fourth_power = (fx * fx + fy * fy) * (fx * fx + fy * fy) + kTiny;
  return fourth_power / (fourth_power + notch * notch);
}

/// How much of the momentum is applied at a pixel of the spectrum.
ARCFPM_SAMPLE float momentum_weight(const TileSizes& size, float reach, int col, int row) {
  const int centre = size.spectrum / 2;
  return 1 - notch_weight(reach, static_cast<float>(col - centre), static_cast<float>(row - centre));
}

/// The wave vector's change from the tile's centre to a row or column of the grid.
ARCFPM_SAMPLE float sweep_at(const TileSizes& size, int index) {
  return size.sweep * (static_cast<float>(index) - 0.5F * static_cast<float>(size.grid - 1));
}

/// The same change as the tile's own wavefront has it, which is rounded off towards the tile's edges.
ARCFPM_SAMPLE float rounded_sweep_at(const TileSizes& size, int index) {
  const float from_edge = fminf(static_cast<float>(index), static_cast<float>(size.grid - 1 - index)) + 0.5F;
  const float share = from_edge / static_cast<float>(size.grid);
  return sweep_at(size, index) * fminf(1, share * (0.5F - kRounded) / (kRounded * (0.5F - share)));
}

/// A pixel is used only if the real wavefront and the tile's both put it well on the same side of the pupil's
/// edge. Otherwise the solver would invent a grating to send light where the frame shows it.
ARCFPM_SAMPLE float prepared_amplitude(const TileSizes& size, const FrameInput& frame, float raw, int col,
                                       int row) {
  const float real = hypotf(frame.shift_x + sweep_at(size, col), frame.shift_y + sweep_at(size, row));
  const float rounded =
      hypotf(frame.shift_x + rounded_sweep_at(size, col), frame.shift_y + rounded_sweep_at(size, row));
  const bool clear = fmaxf(real, rounded) <= size.pupil_radius - frame.bright_band ||
                     fminf(real, rounded) >= size.pupil_radius + frame.dark_band;
  return clear && fabsf(raw) < HUGE_VALF ? sqrtf(fmaxf(0, frame.scale * raw + frame.offset)) : kIgnored;
}

ARCFPM_SAMPLE FrameSums operator+(const FrameSums& a, const FrameSums& b) {
  return {a.misfit + b.misfit, a.cross + b.cross, a.power + b.power, a.excess + b.excess,
          a.inverse_power + b.inverse_power};
}

ARCFPM_SAMPLE void add_to(ModeGradient& sum, const ModeGradient& part) {
  for (int a = 0, product = 0; a < kOpeningParameters; ++a) {
    sum.descent[a] += part.descent[a];
    for (int b = 0; b <= a; ++b, ++product) sum.products[product] += part.products[product];
  }
  sum.move_x += part.move_x;
  sum.move_y += part.move_y;
  sum.power_kx += part.power_kx;
  sum.power_ky += part.power_ky;
  sum.power_kk += part.power_kk;
}

/// The part of the window's pixel at (kx, ky), from its field's power and conj(field) * correction.
template <class C>
ARCFPM_SAMPLE ModeGradient pixel_gradient(float radius, const FrameControl& frame, const Mode& mode, float kx,
                                          float ky, float power, C product) {
  const SplitShift shift = split_shift(mode);
  const float x = edge_position(radius, kx + shift.rest_x, ky + shift.rest_y, mode.edge_width);
  const float slope = opening_slope(mode.rim, x);
  const float by_shift = -slope / (radius * mode.edge_width);
  const float factors[]{by_shift * (kx + shift.rest_x), by_shift * (ky + shift.rest_y), slope * (0.5F - x),
                        1};
  const float share = frame.notch > 0 ? notch_weight(frame.notch, kx - static_cast<float>(shift.whole_x),
                                                     ky - static_cast<float>(shift.whole_y))
                                      : 1;
  const float turn = -share * product.imag();
  const float kept = share * power;
  ModeGradient part{{}, {}, kx * turn, ky * turn, kx * kept, ky * kept, (kx * kx + ky * ky) * kept};
  for (int a = 0, index = 0; a < kOpeningParameters; ++a) {
    part.descent[a] = factors[a] * share * product.real();
    for (int b = 0; b <= a; ++b) part.products[index++] = factors[a] * factors[b] * kept;
  }
  return part;
}

/// Takes the place of constrain() in a cell that is ignored. What no other frame asks for fades there.
inline constexpr float kFading = -0.2F;

ARCFPM_SAMPLE bool has_cell(CellSet cells, int cell) { return (cells >> cell & 1) != 0; }

/// A pixel's part of CellSums::light.
ARCFPM_SAMPLE float light_of(const FrameControl& frame, float amplitude) {
  return amplitude < 0 ? 0 : frame.gain * frame.gain * amplitude * amplitude - frame.background;
}

/// The factor that takes a pixel's field to its correction, (a / m - 1). Adds the pixel to `sums`.
ARCFPM_SAMPLE float constrain(const FrameControl& frame, float amplitude, float intensity, FrameSums& sums) {
  if (amplitude < 0) return 0;
  const float power = intensity + frame.background + kTiny;
  const float excess = fmaxf(frame.gain * amplitude / sqrtf(power) - 1, amplitude >= frame.ceiling ? 0 : -1);
  sums.misfit += excess * excess * power;
  sums.cross += excess * power;
  sums.power += power;
  sums.excess += excess;
  sums.inverse_power += 1 / power;
  return excess;
}

}  // namespace arcfpm
