#pragma once

// What the two CPU back ends share: each thread keeps one tile in its cache, so a batch holds one tile.

#include "solver/contract.hpp"

namespace arcfpm {

class SingleTileBatch : public Batch {
 public:
  explicit SingleTileBatch(const TileShape& shape) : shape(shape), size(shape.size) {}

  [[nodiscard]] int capacity() const final { return 1; }
  void load(const std::vector<const TileInput*>& tiles, const std::vector<int>& frames) final {
    load_tile(*tiles.at(0), frames.at(0));
  }
  void pass(const std::vector<TilePass*>& tiles, PupilUpdate update) final;
  std::vector<std::vector<Complex>> images() final;

 protected:
  virtual void load_tile(const TileInput& tile, int frames) = 0;
  /// `tile` arrives with its outputs sized and zeroed, but for its layers.
  virtual void pass_tile(TilePass& tile, PupilUpdate update) = 0;
  /// A row of a layer's spectrum from -reach to reach. `line` points at zero frequency.
  virtual void read_row(int layer, int fy, int reach, Complex* line) const = 0;
  virtual void write_row(int layer, int fy, int reach, const Complex* line) = 0;

  const TileShape& shape;
  const TileSizes size;
};

class CpuBackend final : public Backend {
 public:
  using Factory = std::unique_ptr<Batch> (*)(const TileShape&);
  CpuBackend(std::string name, int threads, Factory factory)
      : name_(std::move(name)), threads_(threads), factory_(factory) {}

  [[nodiscard]] std::string name() const override { return name_; }
  [[nodiscard]] int workers() const override { return threads_; }
  [[nodiscard]] std::unique_ptr<Batch> make_batch(int /*worker*/, const TileShape& shape,
                                                  int /*wanted*/) const override {
    return factory_(shape);
  }

 private:
  std::string name_;
  int threads_;
  Factory factory_;
};

}  // namespace arcfpm
