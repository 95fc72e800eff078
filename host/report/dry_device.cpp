#include "report/dry_device.hpp"

#include <bit>

#include "cpu/cpu_backends.hpp"
#include "solver/cuda_entry.hpp"
#include "solver/device_steps.hpp"
#include "solver/work_meter.hpp"
#include "support/numbers.hpp"
#include "support/run.hpp"

namespace arcfpm {
namespace {

class DryBatch final : public Batch {
 public:
  DryBatch(const TileShape& shape, int capacity, DeviceDemand& demand) : size_(shape.size), demand_(&demand) {
    const Stopwatch clock;
    const auto cpu = make_simd_backend(1);
    tiles_.resize(capacity);
    for (auto& tile : tiles_) tile = cpu->make_batch(0, shape, 1);
    demand.stand_in_seconds += clock.seconds();
  }

  [[nodiscard]] int capacity() const override { return length(tiles_); }

  void load(const std::vector<const TileInput*>& tiles, const std::vector<int>& frames) override {
    loaded_ = length(tiles);
    for (int i = 0; i < loaded_; ++i) {
      demand_->bytes_up += bytes_to_load(size_, *tiles[i], frames[i]);
      // The host's part of a load, which is not the stand-in's.
      std::vector<std::vector<float>> pixels(frames[i]);
      parallel_for(frames[i], [&](int frame) {
        pixels[frame].resize(square(size_.camera));
        tiles[i]->read(frame, pixels[frame].data());
      });
      const Stopwatch clock;
      const TileInput input{tiles[i]->frames,
                            [&](int frame, float* to) { std::ranges::copy(pixels[frame], to); },
                            tiles[i]->start};
      tiles_[i]->load({&input}, {frames[i]});
      demand_->stand_in_seconds += clock.seconds();
    }
    demand_->launches += 2LL * loaded_;
  }

  void pass(const std::vector<TilePass*>& tiles, PupilUpdate update) override {
    count(tiles, update);
    const Stopwatch clock;
    parallel_for(loaded_, [&](int i) { tiles_[i]->pass({tiles[i]}, update); });
    demand_->stand_in_seconds += clock.seconds();
  }

  std::vector<std::vector<Complex>> images() override {
    const Stopwatch clock;
    std::vector<std::vector<Complex>> images(loaded_);
    parallel_for(loaded_, [&](int i) { images[i] = std::move(tiles_[i]->images()[0]); });
    demand_->stand_in_seconds += clock.seconds();
    demand_->launches += 3;
    demand_->bytes_down += kComplexBytes * loaded_ * square<double>(size_.image);
    return images;
  }

 private:
  static constexpr double kComplexBytes = sizeof(Complex);

  void count(const std::vector<TilePass*>& tiles, PupilUpdate update) const {
    const double grid = square(size_.grid);
    const double window = square(size_.window);
    const bool pooled = update == PupilUpdate::pooled;
    // The gather's write, both axes there and back, and the constraint; then spectrum and pupil, twice.
    const double field_bytes =
        kComplexBytes * (7.5 * grid + 4 * size_.grid * size_.window + (pooled ? 12 : 8) * window);
    const DeviceSteps all = device_steps(size_, tiles, update, step_capacity(size_, capacity()));
    for (const DeviceStep& step : all.steps) {
      demand_->launches += launches_of(step, pooled && tiles[0]->differentiate);
      const auto tiles_of_128 = static_cast<unsigned>(std::max(1.0, step.fields * grid / square(128)));
      demand_->samples_by_batch[static_cast<int>(std::bit_floor(tiles_of_128))] += 2 * step.fields * grid;
    }
    for (const StepField& field : all.fields) {
      demand_->samples += 2 * grid;
      demand_->wasted_samples += field.tile < 0                                     ? 2 * grid
                                 : tiles[field.tile]->frames[field.frame].step == 0 ? grid
                                                                                    : 0;
      demand_->memory_bytes += field_bytes;
    }
    // The momentum, the change, and the sums.
    demand_->launches += 3;
    for (const TilePass* tile : tiles) {
      demand_->memory_bytes += tile->active ? 6 * kComplexBytes * square(size_.spectrum) : 0;
      demand_->bytes_up +=
          size_.frames * static_cast<double>(sizeof(FrameControl) + size_.modes * sizeof(Mode)) +
          (tile->active && tile->pupil_changed ? 2 * kComplexBytes * window : 0);
      demand_->bytes_down +=
          size_.frames * (double{sizeof(FrameSums)} + (tile->maps ? kCells * sizeof(CellSums) : 0)) +
          (pooled ? kComplexBytes * window : 0);
    }
  }

  TileSizes size_;
  DeviceDemand* demand_;
  std::vector<std::unique_ptr<Batch>> tiles_;
  int loaded_ = 0;
};

}  // namespace

int DryDevice::full_batch() const { return kFullDeviceBatch; }
int DryDevice::backlog() const { return backlog_for(kWorkersPerDevice); }

std::unique_ptr<Batch> DryDevice::make_batch(int /*worker*/, const TileShape& shape, int wanted) const {
  const TileSizes& size = shape.size;
  const double tile_bytes =
      4 * (size.frames + 6 * size.modes) * square<double>(size.grid) + 24 * square<double>(size.spectrum);
  const int capacity =
      floor_to_int(std::clamp<double>(memory_bytes_ / tile_bytes, 1, std::min(wanted, kMaxDeviceBatch)));
  return std::make_unique<DryBatch>(shape, capacity, *demand_);
}

}  // namespace arcfpm
