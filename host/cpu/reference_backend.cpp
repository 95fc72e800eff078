#include <opencv2/core.hpp>

#include "cpu/cpu_backends.hpp"
#include "cpu/cpu_batch.hpp"
#include "solver/formulas.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

using Field = cv::Mat_<Complex>;

class ReferenceBatch final : public SingleTileBatch {
 public:
  using SingleTileBatch::SingleTileBatch;

 private:
  void load_tile(const TileInput& tile, int frames) override {
    start_ = first_guess(shape, tile);
    amplitudes_.clear();
    cv::Mat1f raw(size.camera, size.camera);
    for (int j = 0; j < frames; ++j) {
      tile.read(j, raw[0]);
      cv::Mat1f amplitude = resample_rows(resample_rows(raw).t()).t();
      for (int row = 0; row < size.grid; ++row) {
        for (int col = 0; col < size.grid; ++col) {
          amplitude(row, col) = prepared_amplitude(size, tile.frames[j], amplitude(row, col), col, row);
        }
      }
      amplitudes_.push_back(amplitude);
    }
  }

  [[nodiscard]] cv::Mat1f resample_rows(const cv::Mat1f& image) const {
    const auto& [taps, first, weights] = shape.resampler;
    cv::Mat1f resampled(size.grid, image.cols, 0.0F);
    for (int row = 0; row < size.grid; ++row) {
      for (int t = 0; t < taps; ++t) {
        for (int col = 0; col < image.cols; ++col)
          resampled(row, col) += weights[row * taps + t] * image(first[row] + t, col);
      }
    }
    return resampled;
  }

  void pass_tile(TilePass& tile, PupilUpdate update) override {
    if (tile.pupil_changed) pupil_ = tile.pupil;
    if (tile.restart) {
      spectra_ = Field(size.layers * size.spectrum, size.spectrum, Complex());
      std::ranges::copy(start_, spectra_[size.layers / 2 * size.spectrum]);
      previous_ = spectra_.clone();
    }
    for (int row = 0; row < spectra_.rows; ++row) {
      const bool is_kept = tile.layer_shares[row / size.spectrum] > 0;
      for (int col = 0; col < size.spectrum; ++col) {
        const Complex now = is_kept ? spectra_(row, col) : 0;
        const float momentum =
            tile.momentum * momentum_weight(size, tile.momentum_reach, col, row % size.spectrum);
        spectra_(row, col) = is_kept ? now + momentum * (now - previous_(row, col)) : 0;
        previous_(row, col) = now;
      }
    }
    for (const int j : visits_of(tile)) apply_frame(tile, j, update);
    tile.change = tile.remembers && tile.measures_change
                      ? static_cast<float>(cv::norm(spectra_, previous_, cv::NORM_L2SQR))
                      : 0;
    if (update == PupilUpdate::sequential) tile.pupil = pupil_;
  }

  /// A pixel of the window under one mode.
  struct Pixel {
    int index;
    /// Its place in the grid's transform, and its frequency in the object.
    cv::Point in_field, frequency;
    float opening;
    Complex transfer;
    float lag;
  };

  [[nodiscard]] std::vector<Pixel> window_of(const FrameControl& frame, const Mode& mode) const {
    const SplitShift shift = split_shift(mode);
    std::vector<Pixel> pixels;
    for (int i = 0; i < square(size.window); ++i) {
      const cv::Point k(i % size.window - size.window / 2, i / size.window - size.window / 2);
      const cv::Point2f at = k;
      const float open = opening(size.pupil_radius, mode, at.x + shift.rest_x, at.y + shift.rest_y);
      const float turn = shift.rest_x * pupil_.slope_x[i] + shift.rest_y * pupil_.slope_y[i];
      pixels.push_back(
          {i,
           {wrapped(k.x, size.grid), wrapped(k.y, size.grid)},
           k - cv::Point(shift.whole_x, shift.whole_y),
           open,
           open * pupil_.value[i] * small_turn<Complex>(turn) * displacement<Complex>(frame, at.x, at.y),
           layer_lag(size, mode, at.x + shift.rest_x, at.y + shift.rest_y)});
    }
    return pixels;
  }

  [[nodiscard]] cv::Point place_of(int layer, const cv::Point& frequency) const {
    return frequency + cv::Point(size.spectrum / 2, layer * size.spectrum + size.spectrum / 2);
  }

  [[nodiscard]] Complex object(const Pixel& pixel) const {
    Complex sum = 0;
    for (int layer = 0; layer < size.layers; ++layer)
      sum += spectra_(place_of(layer, pixel.frequency)) * layer_transfer<Complex>(size, pixel.lag, layer);
    return sum;
  }

  void add_to_object(const TilePass& tile, const Pixel& pixel, Complex update) {
    for (int layer = 0; layer < size.layers; ++layer) {
      spectra_(place_of(layer, pixel.frequency)) +=
          tile.layer_shares[layer] * std::conj(layer_transfer<Complex>(size, pixel.lag, layer)) * update;
    }
  }

  void apply_frame(TilePass& tile, int j, PupilUpdate update) {
    const FrameControl& frame = tile.frames[j];
    std::vector<std::vector<Pixel>> windows;
    std::vector<Field> exits;
    std::vector<Field> fields(mode_count(size, tile, j));
    float object_peak = kTiny;
    float pupil_peak = kTiny;
    for (int m = 0; m < length(fields); ++m) {
      windows.push_back(window_of(frame, tile.modes[j * size.modes + m]));
      exits.emplace_back(size.grid, size.grid, Complex());
      for (const Pixel& pixel : windows[m]) {
        const Complex seen = object(pixel);
        exits[m](pixel.in_field) = seen * pixel.transfer;
        object_peak = std::max(object_peak, std::norm(pixel.opening * seen));
        pupil_peak = std::max(pupil_peak, std::norm(pixel.transfer));
      }
      cv::dft(exits[m], fields[m], cv::DFT_INVERSE);
    }
    tile.sums[j] =
        constrain_fields(frame, amplitudes_[j], fields, tile.maps ? &tile.cells[volume(j, kCells)] : nullptr);
    if (frame.step == 0) return;

    for (int m = 0; m < length(fields); ++m) {
      cv::dft(fields[m], fields[m], cv::DFT_SCALE);
      for (const Pixel& pixel : windows[m]) {
        const cv::Point2f frequency = pixel.frequency;
        const Complex correction = fields[m](pixel.in_field);
        const float step = frame.step * notch_weight(frame.notch, frequency.x, frequency.y);
        if (update == PupilUpdate::sequential) {
          pupil_.value[pixel.index] +=
              frame.step / object_peak * pixel.opening * std::conj(object(pixel)) * correction;
        }
        const float scale = update == PupilUpdate::sequential ? pupil_peak : 1;
        add_to_object(tile, pixel, step / scale * std::conj(pixel.transfer) * correction);
        if (update == PupilUpdate::pooled && tile.pools && frame.notch == 0) {
          const Complex exit = exits[m](pixel.in_field);
          tile.pupil_descent[pixel.index] += (std::conj(exit) * correction).imag();
          tile.pupil_weight[pixel.index] += std::norm(exit);
        }
        if (tile.gradients.empty()) continue;
        const Complex exit = exits[m](pixel.in_field);
        add_to(tile.gradients[j * size.modes + m],
               pixel_gradient(size.pupil_radius, frame, tile.modes[j * size.modes + m],
                              window_frequency(size, pixel.index % size.window),
                              window_frequency(size, pixel.index / size.window), std::norm(exit),
                              std::conj(exit) * correction));
      }
    }
  }

  /// Replaces the fields by their corrections. Sums go row by row, which keeps their rounding small.
  static FrameSums constrain_fields(const FrameControl& frame, const cv::Mat1f& amplitude,
                                    std::vector<Field>& fields, CellSums* cells) {
    const int side = amplitude.rows / kCellsPerSide;
    FrameSums total;
    for (int row = 0; row < amplitude.rows; ++row) {
      FrameSums line;
      for (int col = 0; col < amplitude.cols; ++col) {
        const int cell = row / side * kCellsPerSide + col / side;
        const bool ignored = has_cell(frame.ignored, cell);
        float intensity = 0;
        for (const Field& field : fields) intensity += std::norm(field(row, col));
        FrameSums own;
        const float factor = ignored ? kFading : constrain(frame, amplitude(row, col), intensity, own);
        for (Field& field : fields) field(row, col) *= factor;
        line = line + own;
        if (cells == nullptr || ignored) continue;
        cells[cell].misfit += own.misfit;
        cells[cell].light += light_of(frame, amplitude(row, col));
      }
      total = total + line;
    }
    return total;
  }

  void read_row(int layer, int fy, int reach, Complex* line) const override {
    std::copy_n(&spectra_(place_of(layer, {-reach, fy})), 2 * reach + 1, line - reach);
  }

  void write_row(int layer, int fy, int reach, const Complex* line) override {
    std::copy_n(line - reach, 2 * reach + 1, &spectra_(place_of(layer, {-reach, fy})));
  }

  std::vector<cv::Mat1f> amplitudes_;
  std::vector<Complex> start_;
  /// The layers, one below the other.
  Field spectra_, previous_;
  Pupil pupil_;
};

}  // namespace

std::unique_ptr<Backend> make_reference_backend(int threads) {
  return std::make_unique<CpuBackend>("reference", threads,
                                      [](const TileShape& shape) -> std::unique_ptr<Batch> {
                                        return std::make_unique<ReferenceBatch>(shape);
                                      });
}

}  // namespace arcfpm
