#include "solver/work_meter.hpp"

#include <ctime>
#include <thread>

#include "support/numbers.hpp"
#include "support/work.hpp"

namespace arcfpm {
namespace {

/// Adds the time that this thread computes during its life, times a sign.
class Booking {
 public:
  explicit Booking(double sign) : sign_(sign) {}
  Booking(const Booking&) = delete;
  Booking& operator=(const Booking&) = delete;
  ~Booking() { work_meter().seconds += sign_ * (thread_seconds() - start_); }

 private:
  static double thread_seconds() {
    timespec now{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
  }

  double sign_;
  double start_ = thread_seconds();
};

class MeteredBatch final : public Batch {
 public:
  MeteredBatch(std::unique_ptr<Batch> batch, const TileSizes& size) : batch_(std::move(batch)), size_(size) {}

  [[nodiscard]] int capacity() const override { return batch_->capacity(); }

  void load(const std::vector<const TileInput*>& tiles, const std::vector<int>& frames) override {
    const auto read_by = [loader = std::this_thread::get_id()](const TileInput* tile) {
      return [loader, tile](int frame, float* pixels) {
        const Booking for_the_host(std::this_thread::get_id() == loader ? -1 : 0);
        tile->read(frame, pixels);
      };
    };
    std::vector<TileInput> inputs;
    std::vector<const TileInput*> pointers;
    inputs.reserve(tiles.size());
    pointers.reserve(tiles.size());
    for (const TileInput* tile : tiles) {
      pointers.push_back(
          &inputs.emplace_back(TileInput{tile->frames, read_by(tile), tile->start, tile->counts}));
      work_meter().bytes += bytes_to_load(size_, *tile, frames[inputs.size() - 1]);
    }
    loaded_ = length(tiles);
    const Booking booking(1);
    batch_->load(pointers, frames);
  }

  void pass(const std::vector<TilePass*>& tiles, PupilUpdate update) override {
    Work work;
    long long& transforms = work.transforms[size_.grid];
    for (const TilePass* tile : tiles) {
      if (!tile->active) continue;
      work.solves += tile->restart ? 1 : 0;
      for (int j = 0; j < size_.frames; ++j) {
        const float step = tile->frames[j].step;
        transforms += mode_count(size_, *tile, j) * (step > 0 ? 2 : step == 0 ? 1 : 0);
      }
    }
    count_work(work);
    const Booking booking(1);
    batch_->pass(tiles, update);
  }

  std::vector<std::vector<Complex>> images() override {
    count_work({{{size_.image, loaded_}}});
    const Booking booking(1);
    return batch_->images();
  }

 private:
  std::unique_ptr<Batch> batch_;
  TileSizes size_;
  int loaded_ = 0;
};

}  // namespace

double bytes_to_load(const TileSizes& size, const TileInput& tile, int frames) {
  const double per_pixel = tile.counts.bytes > 0 ? tile.counts.bytes * frames + 8.0 : 4.0 * frames;
  return per_pixel * square(size.camera) + 8.0 * square(size.spectrum);
}

WorkMeter& work_meter() {
  static WorkMeter meter;
  return meter;
}

std::unique_ptr<Batch> metered(std::unique_ptr<Batch> batch, const TileSizes& size) {
  return std::make_unique<MeteredBatch>(std::move(batch), size);
}

}  // namespace arcfpm
