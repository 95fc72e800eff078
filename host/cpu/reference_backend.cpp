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
  void load_tile(const TileInput& tile) override {
    amplitudes_.clear();
    cv::Mat1f raw(size.camera, size.camera);
    for (int j = 0; j < size.frames; ++j) {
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
      spectrum_.create(size.spectrum, size.spectrum);
      previous_.create(size.spectrum, size.spectrum);
    }
    for (int row = 0; row < size.spectrum; ++row) {
      for (int col = 0; col < size.spectrum; ++col) {
        const Complex now = tile.restart ? shape.start[row] * shape.start[col] : spectrum_(row, col);
        spectrum_(row, col) = tile.restart ? now : now + tile.momentum * (now - previous_(row, col));
        previous_(row, col) = now;
      }
    }
    for (int j = 0; j < size.frames; ++j) {
      if (tile.frames[j].step >= 0) apply_frame(tile, j, update);
    }
    if (update == PupilUpdate::sequential) tile.pupil = pupil_;
  }

  /// Calls visit(index in the window, kx, ky, row of the grid, column of the grid).
  template <class Visit>
  void for_window(Visit visit) const {
    for (int i = 0; i < square(size.window); ++i) {
      const int kx = i % size.window - size.window / 2;
      const int ky = i / size.window - size.window / 2;
      visit(i, kx, ky, wrapped(ky, size.grid), wrapped(kx, size.grid));
    }
  }

  void apply_frame(TilePass& tile, int j, PupilUpdate update) {
    const FrameControl& frame = tile.frames[j];
    const SplitShift shift = split_shift(frame);
    const auto object = [&](int kx, int ky) -> Complex& {
      return spectrum_(size.spectrum / 2 + ky - shift.whole_y, size.spectrum / 2 + kx - shift.whole_x);
    };
    const auto opening = [&](int kx, int ky) {
      return aperture(size.pupil_radius, static_cast<float>(kx) + shift.rest_x,
                      static_cast<float>(ky) + shift.rest_y);
    };
    const auto pupil = [&](int i, int kx, int ky) {
      return opening(kx, ky) * pupil_.value[i] *
             small_turn<Complex>(shift.rest_x * pupil_.slope_x[i] + shift.rest_y * pupil_.slope_y[i]);
    };

    Field field(size.grid, size.grid, Complex());
    float object_peak = kTiny;
    float pupil_peak = kTiny;
    for_window([&](int i, int kx, int ky, int row, int col) {
      field(row, col) = object(kx, ky) * pupil(i, kx, ky);
      object_peak = std::max(object_peak, std::norm(opening(kx, ky) * object(kx, ky)));
      pupil_peak = std::max(pupil_peak, std::norm(pupil(i, kx, ky)));
    });
    cv::dft(field, field, cv::DFT_INVERSE);
    tile.sums[j] = constrain_field(frame, amplitudes_[j], field);
    if (frame.step == 0) return;
    cv::dft(field, field, cv::DFT_SCALE);

    for_window([&](int i, int kx, int ky, int row, int col) {
      const Complex before = object(kx, ky);
      const Complex transfer = pupil(i, kx, ky);
      const Complex correction =
          field(row, col) * notch_weight(frame.notch, static_cast<float>(kx - shift.whole_x),
                                         static_cast<float>(ky - shift.whole_y));
      if (update == PupilUpdate::sequential) {
        object(kx, ky) += frame.step / pupil_peak * std::conj(transfer) * correction;
        pupil_.value[i] += frame.step / object_peak * opening(kx, ky) * std::conj(before) * correction;
      } else {
        object(kx, ky) += frame.step * std::conj(transfer) * correction;
      }
      if (update == PupilUpdate::pooled) {
        const Complex exit = before * transfer;
        const float share = pupil_pixel_weight(std::norm(exit), pupil_power_cap(size));
        tile.pupil_descent[i] += share * (std::conj(exit) * correction).imag();
        tile.pupil_weight[i] += share * std::norm(exit);
      }
    });
  }

  /// Replaces the field by its correction. Sums go row by row, which keeps their rounding small.
  static FrameSums constrain_field(const FrameControl& frame, const cv::Mat1f& amplitude, Field& field) {
    FrameSums total;
    for (int row = 0; row < field.rows; ++row) {
      FrameSums line;
      for (int col = 0; col < field.cols; ++col) {
        field(row, col) *= constrain(frame, amplitude(row, col), std::norm(field(row, col)), line);
      }
      total = total + line;
    }
    return total;
  }

  [[nodiscard]] Complex spectrum_at(int row, int col) const override { return spectrum_(row, col); }

  std::vector<cv::Mat1f> amplitudes_;
  Field spectrum_;
  Field previous_;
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
