#include "transfers.cuh"

#include "support/numbers.hpp"
#include "support/run.hpp"
#include "transfer_kernels.cuh"

namespace arcfpm::gpu {
namespace {

/// Large enough for a copy to run at the bus's full rate.
constexpr std::size_t kSlotBytes = 16 << 20;

int per_slot(std::size_t item_bytes, int most) {
  return static_cast<int>(std::clamp<std::size_t>(kSlotBytes / item_bytes, 1, most));
}

}  // namespace

Transfers::Slot::Slot(const TileSizes& size, int frames, int tiles)
    : raw(volume(frames, size.camera, size.camera)),
      response(volume(size.camera, size.camera)),
      inputs(frames),
      rows(volume(frames, size.grid, size.camera)),
      images(volume(tiles, size.image, size.image)) {
  plan.emplace(std::vector<long long>{size.image, size.image}, 1, square<long long>(size.image), tiles,
               stream);
  stream.clear(images.device);  // a partial slot is transformed whole
}

Transfers::Transfers(const TileShape& shape, int capacity)
    : size_(shape.size),
      taps_(shape.resampler.taps),
      frames_per_slot_(per_slot(volume(size_.camera, size_.camera, sizeof(float)), size_.frames)),
      images_per_slot_(per_slot(volume(size_.image, size_.image, sizeof(Complex)), divide_up(capacity, 2))),
      first_(shape.resampler.first.size()),
      weights_(shape.resampler.weights.size()),
      centring_(size_.spectrum),
      flattening_(size_.image),
      slots_{{{size_, frames_per_slot_, images_per_slot_}, {size_, frames_per_slot_, images_per_slot_}}} {
  const Stream& stream = slots_[0].stream;
  fill_constant(first_, shape.resampler.first, stream);
  fill_constant(weights_, shape.resampler.weights, stream);
  fill_constant(centring_, shape.centring, stream);
  fill_constant(flattening_, shape.flattening, stream);
}

DeviceResampler Transfers::resampler() { return {taps_, first_.device.data(), weights_.device.data()}; }

void Transfers::send(const TileInput& tile, int first, int count, Slot& slot) {
  const std::size_t pixels = volume(size_.camera, size_.camera);
  const std::size_t bytes = tile.counts.bytes > 0 ? tile.counts.bytes : sizeof(float);
  parallel_for(count, [&](int i) {
    if (tile.counts.bytes > 0) {
      tile.counts.read(first + i, reinterpret_cast<std::byte*>(slot.raw.host.data()) + i * pixels * bytes);
    } else {
      tile.read(first + i, slot.raw.host.data() + i * pixels);
    }
  });
  slot.stream.upload(slot.raw, (count * pixels * bytes + sizeof(float) - 1) / sizeof(float));
  if (tile.counts.bytes > 0) {
    tile.counts.respond(slot.response.host.data());
    slot.stream.upload(slot.response, pixels);
  }
  const auto resample = [&](auto sample) {
    using Sample = decltype(sample);
    slot.stream.launch(
        count, size_.grid * size_.camera,
        ResampleRows<Sample>{size_, resampler(), reinterpret_cast<const Sample*>(slot.raw.device.data()),
                             slot.response.device.data(), slot.rows.data()});
  };
  if (bytes == 1) resample(std::uint8_t{});
  if (bytes == 2) resample(std::uint16_t{});
  if (bytes == sizeof(float)) resample(float{});
}

void Transfers::load(const std::vector<const TileInput*>& tiles, const std::vector<int>& frames,
                     float* amplitudes) {
  const ProfiledRange range("load");
  std::size_t turn = 0;
  for (int i = 0; i < length(tiles); ++i) {
    const TileInput* tile = tiles[i];
    for (int first = 0; first < frames[i]; first += frames_per_slot_) {
      const int count = std::min(frames_per_slot_, frames[i] - first);
      Slot& slot = slots_.at(turn++ % slots_.size());
      slot.stream.wait();  // its last copy may still be reading the host's side
      send(*tile, first, count, slot);
      std::copy_n(&tile->frames[first], count, slot.inputs.host.data());
      slot.stream.upload(slot.inputs, count);
      slot.stream.launch(count, square(size_.grid),
                         PrepareAmplitudes{size_, resampler(), slot.inputs.device.data(), slot.rows.data(),
                                           amplitudes + volume(first, size_.grid, size_.grid)});
    }
    amplitudes += volume(size_.frames, size_.grid, size_.grid);
  }
  for (const Slot& slot : slots_) slot.stream.wait();
}

std::vector<std::vector<Complex>> Transfers::images(const DeviceComplex* spectra, int tiles) {
  const ProfiledRange range("images");
  const int pixels = square(size_.image);
  const int chunks = divide_up(tiles, images_per_slot_);
  const auto count_of = [&](int chunk) {
    return std::min(images_per_slot_, tiles - chunk * images_per_slot_);
  };
  std::vector<std::vector<Complex>> images;
  for (int chunk = 0; chunk <= chunks; ++chunk) {
    if (chunk < chunks) {
      Slot& slot = slots_.at(chunk % 2);
      DeviceComplex* device = slot.images.device.data();
      const DeviceComplex* first =
          spectra + volume(chunk, images_per_slot_, size_.layers, size_.spectrum, size_.spectrum);
      slot.stream.launch(count_of(chunk), pixels,
                         PlaceSpectrum{size_, first, centring_.device.data(), device});
      slot.plan->run(device, device, CUFFT_INVERSE);
      slot.stream.launch(count_of(chunk), pixels, FlattenImage{size_, flattening_.device.data(), device});
      slot.stream.download(slot.images, volume(count_of(chunk), pixels));
    }
    if (chunk == 0) continue;
    const Slot& finished = slots_.at((chunk - 1) % 2);
    finished.stream.wait();
    for (int i = 0; i < count_of(chunk - 1); ++i)
      images.emplace_back(finished.images.host.data() + volume(i, pixels),
                          finished.images.host.data() + volume(i + 1, pixels));
  }
  return images;
}

}  // namespace arcfpm::gpu
