#include "device_batch.hpp"

#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/discard_iterator.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/mr/disjoint_pool.h>
#include <thrust/mr/new.h>
#include <thrust/reduce.h>
#include <thrust/system/cuda/execution_policy.h>

#include <map>
#include <numeric>
#include <tuple>

#include "pass_kernels.cuh"
#include "support/numbers.hpp"
#include "support/run.hpp"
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

/// What depends on a step's number of fields.
struct StepPlans {
  StepPlans(const TileSizes& size, int fields, const Stream& stream, WorkArea offered)
      : columns({size.grid}, 1LL * fields * size.grid, 1, 1LL * fields * size.grid, stream,
                std::move(offered)),
        rows({size.grid}, 1, size.grid, 1LL * size.window * fields, stream, columns.work_area()) {}

  FftPlan columns, rows;
  /// By the kind of update, whether it differentiates, and the most modes.
  std::map<std::tuple<PupilUpdate, bool, int>, Graph> graphs;
};

class DeviceBatch final : public Batch {
 public:
  DeviceBatch(int device, const TileShape& shape, int capacity, int step_room)
      : device_(device),
        shape_(&shape),
        size_(shape.size),
        capacity_(capacity),
        step_capacity_(step_room),
        window_(square(size_.window)),
        amplitudes_(volume(capacity, size_.frames, size_.grid, size_.grid)),
        spectra_(volume(capacity, size_.layers, size_.spectrum, size_.spectrum)),
        previous_(spectra_.size()),
        starts_(spectra_.size() / size_.layers),
        packed_layers_(size_.layers > 1 ? spectra_.size() : 1),
        layer_shares_(volume(capacity, size_.layers)),
        exit_(volume(most_fields(), window_)),
        field_(volume(most_fields(), size_.grid, size_.grid)),
        group_sums_(volume(step_capacity_, kCellsPerSide, size_.grid)),
        column_sums_(volume(capacity, size_.frames, size_.grid)),
        column_gradients_(volume(most_fields(), size_.window)),
        peaks_(volume(capacity, size_.frames)),
        cursor_(1),
        step_fields_(volume(most_fields(), size_.frames)),
        column_changes_(volume(capacity, size_.spectrum)),
        group_lights_(group_sums_.size()),
        cells_(kCells * peaks_.size()),
        tile_controls_(capacity),
        controls_(peaks_.size()),
        modes_(size_.modes * peaks_.size()),
        sums_(peaks_.size()),
        gradients_(size_.modes * peaks_.size()),
        pupils_(volume(capacity, window_)),
        pooled_(volume(capacity, window_)),
        transfers_(shape, capacity) {
    // What allocates most runs once now, while a smaller batch can still be tried.
    plans_for(most_fields());
    stream_.clear(column_sums_);
    reduce_sums();
  }

  ~DeviceBatch() override { Release<cudaSetDevice>()(device_); }

  [[nodiscard]] int capacity() const override { return capacity_; }

  void load(const std::vector<const TileInput*>& tiles, const std::vector<int>& frames) override {
    select_device();
    tiles_ = length(tiles);
    parallel_for(tiles_, [&](int i) {
      const std::vector<Complex> start = first_guess(*shape_, *tiles[i]);
      std::copy(start.begin(), start.end(), starts_.host.data() + i * start.size());
    });
    stream_.upload(starts_, volume(tiles.size(), size_.spectrum, size_.spectrum));
    transfers_.load(tiles, frames, amplitudes_.data());
    stream_.wait();
  }

  void pass(const std::vector<TilePass*>& tiles, PupilUpdate update) override {
    const ProfiledRange range("pass");
    select_device();
    const std::vector<DeviceStep> steps = send_controls(tiles, update);
    const bool differentiate = update == PupilUpdate::pooled && tiles[0]->differentiate;
    const bool maps =
        std::any_of(tiles.begin(), tiles.end(), [](auto* tile) { return tile->active && tile->maps; });
    stream_.clear(cursor_);
    if (maps) stream_.clear(cells_.device);
    if (update == PupilUpdate::pooled) stream_.clear(pooled_.device);
    if (differentiate) stream_.clear(gradients_.device);
    if (update == PupilUpdate::sequential) stream_.clear(peaks_);
    for (int i = 0; i < length(tiles); ++i) {
      if (tiles[i]->active && tiles[i]->layers_changed) send_layers(i, tiles[i]->layers);
    }
    stream_.launch(tiles_, square(size_.spectrum), StartPass{view(0)});
    for (const DeviceStep& step : steps) {
      StepPlans& plans = plans_for(step.fields);
      const auto enqueue = [&] {
        if (update == PupilUpdate::none) enqueue_step<PupilUpdate::none>(step, plans);
        if (update == PupilUpdate::pooled) enqueue_step<PupilUpdate::pooled>(step, plans, differentiate);
        if (update == PupilUpdate::sequential) enqueue_step<PupilUpdate::sequential>(step, plans);
      };
      plans.graphs.try_emplace({update, differentiate, step.modes}, stream_, enqueue)
          .first->second.launch(stream_);
    }
    stream_.launch(tiles_, size_.spectrum, MeasureChange{view(0)});
    for (int i = 0; i < length(tiles); ++i) {
      if (tiles[i]->active && tiles[i]->layers_reach > 0) fetch_layers(i, tiles[i]->layers_reach);
    }
    stream_.download(column_changes_, volume(tiles_, size_.spectrum));
    reduce_sums();
    stream_.download(sums_, volume(tiles.size(), size_.frames));
    if (maps) stream_.download(cells_, volume(tiles.size(), size_.frames, kCells));
    if (update == PupilUpdate::pooled) stream_.download(pooled_, volume(tiles.size(), window_));
    if (differentiate) stream_.download(gradients_, volume(tiles.size(), size_.frames, size_.modes));
    if (update == PupilUpdate::sequential) stream_.download(pupils_, volume(tiles.size(), window_));
    stream_.wait();
    for (int i = 0; i < length(tiles); ++i) {
      if (tiles[i]->active) hand_back(i, *tiles[i], update);
    }
  }

  std::vector<std::vector<Complex>> images() override {
    select_device();
    return transfers_.images(spectra_.data(), tiles_);
  }

 private:
  /// A batch may be used from another thread than the one that made it.
  void select_device() const { check(cudaSetDevice(device_), "selecting a device"); }

  [[nodiscard]] int most_fields() const { return padded_fields(step_capacity_ * size_.modes); }

  StepPlans& plans_for(int fields) {
    // The largest are made first, so no pass needs more memory for its transforms.
    const WorkArea largest = plans_.empty() ? nullptr : plans_.rbegin()->second.rows.work_area();
    return plans_.try_emplace(fields, size_, fields, stream_, largest).first->second;
  }

  [[nodiscard]] std::size_t packed_at(int tile) const {
    return volume(tile, size_.layers, size_.spectrum, size_.spectrum);
  }

  void copy_layers(int tile, int reach, bool unpacks) {
    stream_.launch(size_.layers, square(2 * reach + 1),
                   CopyLayers{view(0), tile, reach, packed_layers_.device.data() + packed_at(tile), unpacks});
  }

  void send_layers(int tile, const LayerSpectra& layers) {
    std::copy(layers.values.begin(), layers.values.end(), packed_layers_.host.data() + packed_at(tile));
    stream_.upload(packed_layers_, layers.values.size(), packed_at(tile));
    copy_layers(tile, layers.reach, true);
  }

  void fetch_layers(int tile, int reach) {
    copy_layers(tile, reach, false);
    stream_.download(packed_layers_, volume(size_.layers, square(2 * reach + 1)), packed_at(tile));
  }

  std::vector<DeviceStep> send_controls(const std::vector<TilePass*>& tiles, PupilUpdate update) {
    for (int i = 0; i < length(tiles); ++i) {
      const TilePass& tile = *tiles[i];
      tile_controls_.host.data()[i] = {tile.active, tile.restart,  tile.pools,
                                       tile.maps,   tile.momentum, tile.momentum_reach};
      if (!tile.active) continue;
      std::copy(tile.frames.begin(), tile.frames.end(), controls_.host.data() + volume(i, size_.frames));
      std::copy(tile.modes.begin(), tile.modes.end(), modes_.host.data() + i * tile.modes.size());
      std::copy(tile.layer_shares.begin(), tile.layer_shares.end(),
                layer_shares_.host.data() + volume(i, size_.layers));
      if (!tile.pupil_changed) continue;
      PupilPixel* pupil = pupils_.host.data() + volume(i, window_);
      for (int k = 0; k < window_; ++k)
        pupil[k] = {tile.pupil.value[k], tile.pupil.slope_x[k], tile.pupil.slope_y[k]};
      stream_.upload(pupils_, window_, volume(i, window_));
    }
    DeviceSteps all = device_steps(size_, tiles, update, step_capacity_);
    std::copy(all.fields.begin(), all.fields.end(), step_fields_.host.data());
    if (!all.fields.empty()) stream_.upload(step_fields_, all.fields.size());
    stream_.upload(tile_controls_, tiles.size());
    stream_.upload(layer_shares_, volume(tiles.size(), size_.layers));
    stream_.upload(controls_, volume(tiles.size(), size_.frames));
    stream_.upload(modes_, volume(tiles.size(), size_.frames, size_.modes));
    return std::move(all.steps);
  }

  [[nodiscard]] BatchView view(int fields) {
    return {size_,
            fields,
            step_fields_.device.data(),
            cursor_.data(),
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
            gradients_.device.data(),
            column_changes_.device.data(),
            group_lights_.data(),
            cells_.device.data(),
            layer_shares_.device.data()};
  }

  template <PupilUpdate Update>
  void enqueue_step(const DeviceStep& step, const StepPlans& plans, bool differentiate = false) {
    const BatchView batch = view(step.fields);
    const int frames = std::min(step.fields, step_capacity_);
    stream_.launch(step.fields, square(size_.grid), Gather<Update>{batch});
    plans.rows.run(batch.field, batch.field, CUFFT_INVERSE);
    plans.columns.run(batch.field, batch.field, CUFFT_INVERSE);
    stream_.launch(frames, kCellsPerSide * size_.grid, Constrain{batch});
    plans.columns.run(batch.field, batch.field, CUFFT_FORWARD);
    plans.rows.run(batch.field, batch.field, CUFFT_FORWARD);
    for (int mode = 0; mode < step.modes; ++mode)
      stream_.launch(frames, std::max(window_, size_.grid), Scatter<Update>{batch, mode});
    if (differentiate) {
      stream_.launch(step.fields, size_.window, Differentiate{batch});
      stream_.launch(step.fields, 1, FoldGradient{batch});
    }
    stream_.launch(1, 1, NextStep{batch});
  }

  /// Thrust waits for its result, so this is part of no graph.
  void reduce_sums() {
    const auto keys = thrust::make_transform_iterator(thrust::make_counting_iterator<std::int64_t>(0),
                                                      FrameOfColumn{size_.grid});
    const auto columns = static_cast<std::int64_t>(volume(tiles_, size_.frames, size_.grid));
    // Thrust would take the error of any earlier call on this thread, to whichever device, for its own.
    static_cast<void>(cudaGetLastError());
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

  void hand_back(int index, TilePass& tile, PupilUpdate update) const {
    tile.sums.assign(size_.frames, {});
    for (const int frame : visits_of(tile))
      tile.sums[frame] = sums_.host.data()[volume(index, size_.frames) + frame];
    const CellSums* cells = cells_.host.data() + volume(index, size_.frames, kCells);
    tile.cells.assign(cells, cells + (tile.maps ? volume(size_.frames, kCells) : 0));
    const float* changes = column_changes_.host.data() + volume(index, size_.spectrum);
    tile.change =
        tile.remembers && tile.measures_change ? std::accumulate(changes, changes + size_.spectrum, 0.0F) : 0;
    const ModeGradient* gradients = gradients_.host.data() + index * tile.modes.size();
    tile.gradients.assign(
        gradients, gradients + (update == PupilUpdate::pooled && tile.differentiate ? tile.modes.size() : 0));
    if (tile.layers_reach > 0) {
      const DeviceComplex* layers = packed_layers_.host.data() + packed_at(index);
      tile.layers.reach = tile.layers_reach;
      tile.layers.values.assign(layers, layers + volume(size_.layers, square(tile.layers.side())));
    }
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
  int step_capacity_;
  int window_;
  /// Those that are loaded.
  int tiles_ = capacity_;
  DeviceArray<float> amplitudes_;
  DeviceArray<DeviceComplex> spectra_, previous_;
  Mirrored<DeviceComplex> starts_, packed_layers_;
  Mirrored<float> layer_shares_;
  DeviceArray<DeviceComplex> exit_, field_;
  DeviceArray<FrameSums> group_sums_, column_sums_;
  DeviceArray<ModeGradient> column_gradients_;
  DeviceArray<Peaks> peaks_;
  DeviceArray<int> cursor_;
  Mirrored<StepField> step_fields_;
  Mirrored<float> column_changes_;
  DeviceArray<float> group_lights_;
  Mirrored<CellSums> cells_;
  Mirrored<TileControl> tile_controls_;
  Mirrored<FrameControl> controls_;
  Mirrored<Mode> modes_;
  Mirrored<FrameSums> sums_;
  Mirrored<ModeGradient> gradients_;
  Mirrored<PupilPixel> pupils_;
  Mirrored<PooledPixel> pooled_;
  ScratchPool scratch_;
  Transfers transfers_;
  /// By the number of fields.
  std::map<int, StepPlans> plans_;
  Stream stream_;
};

}  // namespace

std::size_t bytes_per_step_frame(const TileSizes& size) {
  return volume(3 * size.modes, size.grid, size.grid, sizeof(Complex));
}

std::size_t bytes_per_tile(const TileSizes& size) {
  const std::size_t per_frame = volume(size.grid, size.grid, sizeof(float)) +
                                volume(size.grid, sizeof(FrameSums)) + kCells * sizeof(CellSums);
  return size.frames * per_frame + bytes_per_step_frame(size) +
         3 * (volume(size.layers, size.spectrum, size.spectrum) + volume(size.grid, size.grid)) *
             sizeof(Complex);
}

std::unique_ptr<Batch> make_device_batch(int device, const TileShape& shape, int capacity, int step_room) {
  return std::make_unique<DeviceBatch>(device, shape, capacity, step_room);
}

}  // namespace arcfpm::gpu
