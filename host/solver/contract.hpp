#pragma once

// What a back end fulfils. It sees batches of tiles as frames, shifts and pupils, and nothing of boards or
// files. C++17, since device code includes it.
//
// Spectral positions are in pixels of a tile's spectrum. A frame is the sum over its modes of
// |weight IFFT(spectrum(k - shift) pupil(k))|^2. A specimen with depth has a spectrum for each of its layers,
// and a frame sees their sum, each times its layer_transfer().

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace arcfpm {

using Complex = std::complex<float>;

/// The width of an edge that is as sharp as the spectrum's pixels allow: it has their second moment.
inline constexpr float kSharpEdge = 1.29F;

/// A squared radius that holds any spectrum.
inline constexpr float kEverywhere = 1e12F;

/// Sample i of the grid is the sum over t of weights[i * taps + t] * pixel[first[i] + t], along both axes.
struct Resampler {
  int taps = 0;
  std::vector<int> first;
  std::vector<float> weights;
};

/// The sides, in samples, of the square arrays of a tile, and the other numbers that device code needs.
struct TileSizes {
  int camera = 0;
  /// Frames are resampled to this size: 64, 128 or 256.
  int grid = 0;
  /// The pupil's bounding box; odd.
  int window = 0;
  /// The object's spectrum, with zero frequency at spectrum / 2.
  int spectrum = 0;
  int image = 0;
  int frames = 0;
  float pupil_radius = 0;
  /// How much a frame's wave vector changes from one grid sample to the next.
  float sweep = 0;
  /// The most that a frame has, and the widest edge of any.
  int modes = 1;
  float edge_width = kSharpEdge;
  /// Odd, and numbered away from the LEDs. The middle one lies in the pupil's focus, and holds the direct
  /// light.
  int layers = 1;
  /// The phase of the way from one to the next, and the sine of the angle that a pixel of the spectrum stands
  /// for.
  float layer_turn = 0;
  float sine_per_pixel = 0;
};

/// What all tiles of a channel have in common.
struct TileShape {
  TileSizes size;
  Resampler resampler;
  /// Separable factors: the first guess of the spectrum, and what multiplies the spectrum before and the
  /// image after the final transform.
  std::vector<Complex> start;
  std::vector<Complex> centring;
  std::vector<Complex> flattening;
  /// The wavefront's phase at x, in tile widths from the centre, is about pi bend x^2.
  double bend = 0;
  /// The share of the side over which the light rises from each edge. 0 rounds the wavefront off instead.
  double fade = 0;
};

/// Turns raw pixels into amplitudes: sqrt(scale * raw + offset), ignored near the pupil's edge.
struct FrameInput {
  float scale = 1;
  float offset = 0;
  float shift_x = 0;
  float shift_y = 0;
  /// Pixels whose own wave vector is closer than this to the edge, inside and outside it, are ignored.
  float bright_band = 0;
  float dark_band = 0;
};

/// A pixel is gain * count + offset. A gain of NaN has it ignored.
struct alignas(8) PixelResponse {
  float gain = 1;
  float offset = 0;
};

/// A tile's pixels as the camera's own integers, which cross a bus in a half or a quarter of the bytes.
struct CameraCounts {
  /// Of a count: 1 or 2, or 0 if the pixels are no such integers.
  int bytes = 0;
  /// Both fill camera x camera values; counts that are ignored may be left as they are.
  std::function<void(int frame, void* counts)> read{};
  std::function<void(PixelResponse* response)> respond{};
};

struct TileInput {
  /// In the order of their updates.
  std::vector<FrameInput> frames;
  /// Fills camera x camera pixels, with NaN for those to ignore. May be called from several threads.
  std::function<void(int frame, float* pixels)> read;
  /// The first guess of the middle layer, spectrum x spectrum. If empty, that of the shape.
  std::vector<Complex> start{};
  /// Another way to the pixels of `read`. A back end takes one of the two.
  CameraCounts counts = CameraCounts();
};

inline std::vector<Complex> first_guess(const TileShape& shape, const TileInput& tile) {
  if (!tile.start.empty()) return tile.start;
  std::vector<Complex> spectrum;
  spectrum.reserve(shape.start.size() * shape.start.size());
  for (const Complex down : shape.start) {
    for (const Complex across : shape.start) spectrum.push_back(down * across);
  }
  return spectrum;
}

/// One of the mutually incoherent fields that add up to a frame.
struct Mode {
  float shift_x = 0;
  float shift_y = 0;
  /// Multiplies the field. 0 marks a place that the frame does not need; those come last.
  float weight = 1;
  /// The pupil's transmission t falls from 1 to 0 over this width.
  float edge_width = kSharpEdge;
  /// Transmits sqrt(t (1 - t)) instead. The points of an extended source each see a sharp edge, and that is
  /// the light which they pass beyond their mean field.
  bool rim = false;
};

/// A tile is mapped in so many cells along each side. They are numbered row by row.
inline constexpr int kCellsPerSide = 8;
inline constexpr int kCells = kCellsPerSide * kCellsPerSide;
/// A bit for each cell.
using CellSet = std::uint64_t;

struct FrameControl {
  /// The model sqrt(|field|^2 + background) is compared with gain * amplitude.
  float gain = 1;
  float background = 0;
  /// The squared radius around zero frequency within which this frame leaves the spectrum alone. A frame
  /// that needs one is not modelled well enough to have a part in a pooled update either.
  float notch = 0;
  /// 0 only measures the frame; a negative step skips it.
  float step = 1;
  /// An amplitude from here on, before the gain, was clipped, and is only a lower bound.
  float ceiling = HUGE_VALF;
  /// The specimen's displacement in this frame, as the phase that it loses per pixel of the spectrum.
  float move_x = 0;
  float move_y = 0;
  CellSet ignored = 0;
};

/// Over a frame's valid pixels, with m the model and a the scaled amplitude, before the frame's update.
struct FrameSums {
  float misfit = 0;         ///< (a - m)^2
  float cross = 0;          ///< (a - m) m
  float power = 0;          ///< m^2
  float excess = 0;         ///< a / m - 1
  float inverse_power = 0;  ///< 1 / m^2

  /// The sum of a^2.
  [[nodiscard]] float data_power() const { return power + 2 * cross + misfit; }
  /// The misfit that the best gain would leave.
  [[nodiscard]] double misfit_at_best_gain() const {
    return misfit - double{cross} * cross / (power + 1e-30);
  }
};

/// Over the valid pixels of one cell of a frame.
struct CellSums {
  float misfit = 0;  ///< (a - m)^2
  float light = 0;   ///< a^2 less the background
};

/// What changes a mode's opening: its place in the spectrum, which follows the shift, and the logarithms of
/// its edge's width and of its weight.
enum OpeningParameter { kByShiftX, kByShiftY, kByWidth, kByWeight, kOpeningParameters };

/// Sums over a mode's window, before the frame's update and outside its notch. A descent is minus half the
/// derivative of the frame's misfit per pixel of the grid.
struct ModeGradient {
  float descent[kOpeningParameters]{};
  /// The lower triangle, row by row, of the products of the field's derivatives.
  float products[kOpeningParameters * (kOpeningParameters + 1) / 2]{};
  /// The descent by the frame's move, and the moments of the field's power over k, which give its products.
  float move_x = 0, move_y = 0;
  float power_kx = 0, power_ky = 0, power_kk = 0;
};

enum class PupilUpdate {
  none,
  pooled,      ///< Sum what the frames say about the pupil, and leave it unchanged.
  sequential,  ///< Update it after each frame, as the baseline does. Not for layers.
};

/// window x window, without the aperture. The slopes are those of its phase, for fractional shifts.
struct Pupil {
  std::vector<Complex> value;
  std::vector<float> slope_x;
  std::vector<float> slope_y;
};

/// The middle of each layer's spectrum, [layer][row][column].
struct LayerSpectra {
  /// The highest frequency along each axis.
  int reach = 0;
  std::vector<Complex> values{};

  [[nodiscard]] int side() const { return 2 * reach + 1; }
  /// Points at zero frequency along the row.
  [[nodiscard]] const Complex* row(int layer, int fy) const {
    return values.data() + (static_cast<std::ptrdiff_t>(layer) * side() + fy + reach) * side() + reach;
  }
  [[nodiscard]] bool is_empty(int layer) const {
    return std::all_of(row(layer, 0) - reach, row(layer, 0) + reach + 1,
                       [](Complex value) { return value == Complex(); });
  }
  [[nodiscard]] Complex* row(int layer, int fy) {
    return const_cast<Complex*>(std::as_const(*this).row(layer, fy));
  }
};

/// One tile's part in one pass.
struct TilePass {
  bool active = true;
  /// Go back to the first guess first.
  bool restart = true;
  /// First add this share of the previous pass's change to the spectrum.
  float momentum = 0;
  /// The squared radius around zero frequency beyond which that share fades out.
  float momentum_reach = kEverywhere;
  /// Apply the frames from the last to the first.
  bool inwards = false;
  std::vector<FrameControl> frames;
  /// TileSizes::modes for each frame.
  std::vector<Mode> modes;
  /// Read only when `pupil_changed`; written by sequential updates.
  Pupil pupil;
  bool pupil_changed = true;
  /// Asks a pooled pass for the pupil's sums, which otherwise stay zero.
  bool pools = false;
  /// Asks a pooled pass for `gradients`. All tiles of a batch must agree.
  bool differentiate = false;
  /// Asks for `cells`.
  bool maps = false;
  /// Lets the next pass have momentum, and with that asks for `change`.
  bool remembers = true;
  bool measures_change = true;
  /// By layer: its share of each update. One that has none is emptied, and costs no time.
  std::vector<float> layer_shares{1};
  /// Asks for `layers` up to this frequency, if it is above 0. Only where there are several.
  int layers_reach = 0;
  /// If they are changed, they take the place of the back end's before the momentum is added.
  LayerSpectra layers;
  bool layers_changed = false;

  std::vector<FrameSums> sums;
  /// kCells for each frame.
  std::vector<CellSums> cells;
  /// The power of all that the pass has added to the spectra, which for one layer is the mean square of the
  /// image's change.
  float change = 0;
  /// Of pooled updates: how the misfit falls with the pupil's phase at each pixel, and the power there.
  std::vector<float> pupil_descent;
  std::vector<float> pupil_weight;
  /// As `modes`; zero for frames that were not applied.
  std::vector<ModeGradient> gradients;
};

/// How many modes a frame uses; at least one.
inline int mode_count(const TileSizes& size, const TilePass& tile, int frame) {
  int count = 1;
  while (count < size.modes && tile.modes[frame * size.modes + count].weight != 0) ++count;
  return count;
}

/// The frames that a pass applies or measures, in its order.
inline std::vector<int> visits_of(const TilePass& tile) {
  std::vector<int> visits;
  for (int frame = 0; tile.active && frame < static_cast<int>(tile.frames.size()); ++frame) {
    if (tile.frames[frame].step >= 0) visits.push_back(frame);
  }
  if (tile.inwards) std::reverse(visits.begin(), visits.end());
  return visits;
}

/// Tiles that are solved together. Used by one thread at a time.
class Batch {
 public:
  Batch() = default;
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  virtual ~Batch() = default;

  [[nodiscard]] virtual int capacity() const = 0;
  /// Replaces the tiles by at most capacity() others. Only the first `frames` of each are read, and passes
  /// must skip the rest.
  virtual void load(const std::vector<const TileInput*>& tiles, const std::vector<int>& frames) = 0;
  /// Applies each frame of each active tile once. `tiles` has one entry per loaded tile.
  virtual void pass(const std::vector<TilePass*>& tiles, PupilUpdate update) = 0;
  /// The complex image of each loaded tile, image x image: the sum of its layers.
  virtual std::vector<std::vector<Complex>> images() = 0;
};

/// Workers that had one batch each would mostly wait for the slowest.
inline int backlog_for(int workers) { return 1 + 4 * (workers - 1); }

class Backend {
 public:
  Backend() = default;
  Backend(const Backend&) = delete;
  Backend& operator=(const Backend&) = delete;
  virtual ~Backend() = default;

  [[nodiscard]] virtual std::string name() const = 0;
  /// How many batches can be at work at once.
  [[nodiscard]] virtual int workers() const = 0;
  /// How many tiles of 128 samples a batch needs to be worth its launches, and how many batches must be at
  /// work for all of the hardware to be.
  [[nodiscard]] virtual int full_batch() const { return 1; }
  [[nodiscard]] virtual int processors() const { return workers(); }
  /// How many batches keep all workers busy for a while.
  [[nodiscard]] virtual int backlog() const { return backlog_for(workers()); }
  /// A batch for 1 to `wanted` tiles. `shape` must outlive it.
  [[nodiscard]] virtual std::unique_ptr<Batch> make_batch(int worker, const TileShape& shape,
                                                          int wanted) const = 0;
};

}  // namespace arcfpm
