#include "device_batch.hpp"

#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/discard_iterator.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/mr/disjoint_pool.h>
#include <thrust/mr/new.h>
#include <thrust/reduce.h>
#include <thrust/system/cuda/execution_policy.h>

#include <map>
#include <tuple>

#include "pass_kernels.cuh"
#include "support/numbers.hpp"
#include "transfers.cuh"

namespace arcfpm::gpu {
namespace {

/// Keeps Thrust's temporary storage between passes: cudaFree would stall every stream of the device.
using ScratchPool =
    thrust::mr::disjoint_unsynchronized_pool_resource<DeviceMemory, thrust::mr::new_delete_resource>;

struct FrameOfColumn {
  int grid;
  __host__ __device__ std::int64_t operator()(std::int64_t column) const { return column / grid; }
};

struct AddSums {
  __host__ __device__ FrameSums operator()(const FrameSums& a, const FrameSums& b) const { return a + b; }
};

/// What depends on the number of tiles loaded.
struct Schedule {
  Schedule(const TileSizes& size, int count, const Stream& stream)
      : tiles(count),
        rows({size.grid}, 1, size.grid, 1LL * size.window * count, stream),
        columns({size.grid}, 1LL * count * size.grid, 1, 1LL * count * size.grid, stream) {}

  int tiles;
  FftPlan rows, columns;
  /// By the kind of update, whether it differentiates, and each frame's number of modes.
  std::map<std::tuple<PupilUpdate, bool, std::vector<int>>, Graph> graphs;
};

class DeviceBatch final : public Batch {
 public:
  DeviceBatch(int device, const TileShape& shape, int capacity)
      : device_(device),
        shape_(&shape),
        size_(shape.size),
        capacity_(capacity),
        window_(square(size_.window)),
        amplitudes_(volume(capacity, size_.frames, size_.grid, size_.grid)),
        spectra_(volume(capacity, size_.spectrum, size_.spectrum)),
        previous_(spectra_.size()),
        starts_(spectra_.size()),
        exit_(volume(size_.modes, size_.window, capacity, size_.grid)),
        halfway_(volume(size_.grid, capacity, size_.grid)),
        field_(size_.modes * halfway_.size()),
        group_sums_(volume(capacity, kRowGroups, size_.grid)),
        column_sums_(volume(capacity, size_.frames, size_.grid)),
        column_gradients_(volume(capacity, size_.window)),
        peaks_(volume(capacity, size_.frames)),
        tile_controls_(capacity),
        controls_(peaks_.size()),
        modes_(size_.modes * peaks_.size()),
        sums_(peaks_.size()),
        gradients_(size_.modes * peaks_.size()),
        pupils_(volume(capacity, window_)),
        pooled_(volume(capacity, window_)),
        transfers_(shape, capacity) {
    // Everything that allocates runs once now, while a smaller batch can still be tried.
    plan_for(capacity);
    stream_.clear(column_sums_);
    reduce_sums();
  }

  ~DeviceBatch() override { Release<cudaSetDevice>()(device_); }

  [[nodiscard]] int capacity() const override { return capacity_; }

  void load(const std::vector<const TileInput*>& tiles, int frames) override {
    select_device();
    if (schedule_->tiles != length(tiles)) plan_for(length(tiles));
    for (int i = 0; i < length(tiles); ++i) {
      const std::vector<Complex> start = first_guess(*shape_, *tiles[i]);
      std::copy(start.begin(), start.end(), starts_.host.data() + i * start.size());
    }
    stream_.upload(starts_, volume(tiles.size(), size_.spectrum, size_.spectrum));
    transfers_.load(tiles, frames, amplitudes_.data());
    stream_.wait();
  }

  void pass(const std::vector<TilePass*>& tiles, PupilUpdate update) override {
    const ProfiledRange range("pass");
    select_device();
    const std::vector<int> modes = send_controls(tiles);
    const bool differentiate = update == PupilUpdate::pooled && tiles[0]->differentiate;
    const auto enqueue = [&] {
      if (update == PupilUpdate::none) enqueue_pass<PupilUpdate::none>(modes);
      if (update == PupilUpdate::pooled) enqueue_pass<PupilUpdate::pooled>(modes, differentiate);
      if (update == PupilUpdate::sequential) enqueue_pass<PupilUpdate::sequential>(modes);
    };
    constexpr std::size_t kMostGraphs = 32;
    if (schedule_->graphs.size() >= kMostGraphs) schedule_->graphs.clear();
    schedule_->graphs.try_emplace({update, differentiate, modes}, stream_, enqueue)
        .first->second.launch(stream_);
    reduce_sums();
    stream_.download(sums_, volume(tiles.size(), size_.frames));
    if (update == PupilUpdate::pooled) stream_.download(pooled_, volume(tiles.size(), window_));
    if (differentiate) stream_.download(gradients_, volume(tiles.size(), size_.frames, size_.modes));
    if (update == PupilUpdate::sequential) stream_.download(pupils_, volume(tiles.size(), window_));
    stream_.wait();
    for (int i = 0; i < length(tiles); ++i) {
      if (tiles[i]->active) hand_back(i, *tiles[i], length(modes), update);
    }
  }

  std::vector<std::vector<Complex>> images() override {
    select_device();
    return transfers_.images(spectra_.data(), schedule_->tiles);
  }

 private:
  /// A batch may be used from another thread than the one that made it.
  void select_device() const { check(cudaSetDevice(device_), "selecting a device"); }

  void plan_for(int tiles) {
    stream_.wait();
    schedule_.reset();
    schedule_.emplace(size_, tiles, stream_);
    // The padding lies elsewhere for another number of tiles.
    stream_.clear(exit_);
    stream_.clear(halfway_);
  }

  /// Returns the most modes that any tile has in each frame, up to the last frame that any tile uses.
  std::vector<int> send_controls(const std::vector<TilePass*>& tiles) {
    std::vector<int> modes(size_.frames, 1);
    int frames = 0;
    for (int i = 0; i < length(tiles); ++i) {
      const TilePass& tile = *tiles[i];
      tile_controls_.host.data()[i] = {tile.active, tile.restart, tile.momentum};
      for (int j = 0; j < size_.frames; ++j) {
        FrameControl& control = controls_.host.data()[volume(i, size_.frames) + j];
        control = tile.frames[j];
        if (!tile.active) control.step = -1;
        if (control.step >= 0) frames = std::max(frames, j + 1);
        modes[j] = std::max(modes[j], mode_count(size_, tile, j));
      }
      std::copy(tile.modes.begin(), tile.modes.end(), modes_.host.data() + i * tile.modes.size());
      if (!tile.active || !tile.pupil_changed) continue;
      PupilPixel* pupil = pupils_.host.data() + volume(i, window_);
      for (int k = 0; k < window_; ++k)
        pupil[k] = {tile.pupil.value[k], tile.pupil.slope_x[k], tile.pupil.slope_y[k]};
      stream_.upload(pupils_, window_, volume(i, window_));
    }
    stream_.upload(tile_controls_, tiles.size());
    stream_.upload(controls_, volume(tiles.size(), size_.frames));
    stream_.upload(modes_, volume(tiles.size(), size_.frames, size_.modes));
    modes.resize(frames);
    return modes;
  }

  template <PupilUpdate Update>
  void enqueue_pass(const std::vector<int>& modes, bool differentiate = false) {
    const int tiles = schedule_->tiles;
    const BatchView batch{size_,
                          tiles,
                          tile_controls_.device.data(),
                          controls_.device.data(),
                          modes_.device.data(),
                          amplitudes_.data(),
                          starts_.device.data(),
                          spectra_.data(),
                          previous_.data(),
                          pupils_.device.data(),
                          pooled_.device.data(),
                          peaks_.data(),
                          exit_.data(),
                          field_.data(),
                          group_sums_.data(),
                          column_sums_.data(),
                          column_gradients_.data(),
                          gradients_.device.data()};
    if (Update == PupilUpdate::pooled) stream_.clear(pooled_.device);
    if (differentiate) stream_.clear(gradients_.device);
    if (Update == PupilUpdate::sequential) stream_.clear(peaks_);
    stream_.launch(tiles, square(size_.spectrum), StartPass{batch});
    for (int frame = 0; frame < length(modes); ++frame) {
      for (int mode = 0; mode < modes[frame]; ++mode) {
        stream_.launch(tiles, window_, Gather<Update>{batch, frame, mode});
        // Out of place, so that the zeros around the window survive.
        schedule_->rows.run(batch.exit_of(mode), halfway_.data(), CUFFT_INVERSE);
        schedule_->columns.run(halfway_.data(), batch.field_of(mode), CUFFT_INVERSE);
      }
      stream_.launch(tiles, kRowGroups * size_.grid, Constrain{batch, frame, modes[frame]});
      for (int mode = 0; mode < modes[frame]; ++mode) {
        schedule_->columns.run(batch.field_of(mode), batch.field_of(mode), CUFFT_FORWARD);
        schedule_->rows.run(batch.field_of(mode), batch.field_of(mode), CUFFT_FORWARD);
        stream_.launch(tiles, std::max(window_, size_.grid), Scatter<Update>{batch, frame, mode});
        if (!differentiate) continue;
        stream_.launch(tiles, size_.window, Differentiate{batch, frame, mode});
        stream_.launch(tiles, 1, FoldGradient{batch, frame, mode});
      }
    }
  }

  /// Thrust waits for its result, so this follows the graph and is no part of it.
  void reduce_sums() {
    const auto keys = thrust::make_transform_iterator(thrust::make_counting_iterator<std::int64_t>(0),
                                                      FrameOfColumn{size_.grid});
    const auto columns = static_cast<std::int64_t>(volume(schedule_->tiles, size_.frames, size_.grid));
    try {
      thrust::reduce_by_key(thrust::cuda::par(&scratch_).on(stream_.get()), keys, keys + columns,
                            column_sums_.data(), thrust::make_discard_iterator(), sums_.device.data(),
                            ::cuda::std::equal_to<std::int64_t>(), AddSums());
    } catch (const Error&) {
      throw;
    } catch (const std::runtime_error& error) {
      device_failed("solving", error.what());
    }
  }

  void hand_back(int index, TilePass& tile, int frames, PupilUpdate update) const {
    const FrameSums* sums = sums_.host.data() + volume(index, size_.frames);
    tile.sums.assign(sums, sums + frames);
    tile.sums.resize(size_.frames);
    const ModeGradient* gradients = gradients_.host.data() + index * tile.modes.size();
    tile.gradients.assign(
        gradients, gradients + (update == PupilUpdate::pooled && tile.differentiate ? tile.modes.size() : 0));
    tile.pupil_descent.clear();
    tile.pupil_weight.clear();
    for (int k = 0; k < window_ && update != PupilUpdate::none; ++k) {
      const std::size_t at = volume(index, window_) + k;
      if (update == PupilUpdate::sequential) {
        tile.pupil.value[k] = pupils_.host.data()[at].value;
      } else {
        tile.pupil_descent.push_back(pooled_.host.data()[at].descent);
        tile.pupil_weight.push_back(pooled_.host.data()[at].weight);
      }
    }
  }

  int device_;
  const TileShape* shape_;
  TileSizes size_;
  int capacity_;
  int window_;
  DeviceArray<float> amplitudes_;
  DeviceArray<DeviceComplex> spectra_, previous_;
  Mirrored<DeviceComplex> starts_;
  DeviceArray<DeviceComplex> exit_, halfway_, field_;
  DeviceArray<FrameSums> group_sums_, column_sums_;
  DeviceArray<ModeGradient> column_gradients_;
  DeviceArray<Peaks> peaks_;
  Mirrored<TileControl> tile_controls_;
  Mirrored<FrameControl> controls_;
  Mirrored<Mode> modes_;
  Mirrored<FrameSums> sums_;
  Mirrored<ModeGradient> gradients_;
  Mirrored<PupilPixel> pupils_;
  Mirrored<PooledPixel> pooled_;
  ScratchPool scratch_;
  Transfers transfers_;
  std::optional<Schedule> schedule_;
  Stream stream_;
};

}  // namespace

std::size_t bytes_per_tile(const TileSizes& size) {
  const std::size_t per_frame =
      volume(size.grid, size.grid, sizeof(float)) + volume(size.grid, sizeof(FrameSums));
  return size.frames * per_frame +
         (3 * volume(size.spectrum, size.spectrum) + volume(5 + 2 * size.modes, size.grid, size.grid)) *
             sizeof(Complex);
}

std::unique_ptr<Batch> make_device_batch(int device, const TileShape& shape, int capacity) {
  return std::make_unique<DeviceBatch>(device, shape, capacity);
}

}  // namespace arcfpm::gpu
