#include "solver/glints.hpp"

#include <span>

#include "solver/formulas.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// A cell's misfit stands out if it is this many times that of its frame's other cells, and of the same cell
/// in frames at the same angle. Over the frames, those factors must add up to the second: in a sound tile one
/// frame may reach a third of it.
constexpr float kOutstandingMisfit = 2.5F;
constexpr float kEvidenceOfGrain = 16;
/// The share of a cell's light that a real grating may leave unexplained.
constexpr float kUnexplained = 0.1F;
/// Where the inner frames leave more than this share, the model is too poor to tell a grating from a glint.
constexpr float kSoundMisfit = 0.02F;
/// Near a grain, light is its own if it is this many times that of the frames which it is compared with.
constexpr float kExcessLight = 2;
/// Under the grain itself less will do, as its disc may fill only a part of the cell.
constexpr float kExcessUnderGrain = 1.4F;
/// In radii of the pupil: nearer to it, the tail of the direct light proves no grain.
constexpr float kBeyondTheTail = 1.6F;
/// So many frames at about the same angle are compared.
constexpr int kRing = 12;

/// With the eight neighbours of each.
CellSet widened(CellSet cells) {
  constexpr CellSet kFirstColumn = 0x0101010101010101;
  cells |= (cells << 1 & ~kFirstColumn) | (cells & ~kFirstColumn) >> 1;
  return cells | cells << kCellsPerSide | cells >> kCellsPerSide;
}

class OuterFrames {
 public:
  /// Nearer to brightfield, the tail of the direct light and slopes of the phase light one side only.
  OuterFrames(const TilePass& pass, const std::vector<FramePrior>& frames, const TileSizes& size)
      : pass_(pass), modes_(size.modes), least_shift_(kBeyondTheTail * size.pupil_radius) {
    FrameSums inner;
    for (const int j : sorted_indices(length(frames), [&](int i) { return std::norm(shift(i)); })) {
      if (!frames[j].inner && frames[j].lighting == Lighting::darkfield && pass.sums[j].power > 0)
        outwards_.push_back(j);
      if (frames[j].inner && pass.frames[j].step > 0) inner = inner + pass.sums[j];
    }
    if (count() < kRing || inner.misfit > kSoundMisfit * inner.power) outwards_.clear();
  }

  [[nodiscard]] int count() const { return length(outwards_); }
  [[nodiscard]] int frame(int rank) const { return outwards_[rank]; }

  [[nodiscard]] CellSet grains() const {
    std::array<float, kCells> evidence{};
    CellSet unlike_gratings = 0;
    for (int rank = 0; rank < count(); ++rank) {
      if (std::norm(shift(frame(rank))) < square(least_shift_)) continue;
      const float usual = usual_misfit(rank);
      for (int cell = 0; cell < kCells; ++cell) {
        const float misfit = at(rank, cell).misfit;
        if (misfit <= kOutstandingMisfit * usual) continue;
        const float factor = misfit / std::max(usual, ring(rank, cell).misfit);
        if (factor < kOutstandingMisfit || !is_bright(rank, cell)) continue;
        evidence.at(cell) += factor;
        if (is_unexplained(rank, cell) && is_one_sided(rank, cell)) unlike_gratings |= CellSet{1} << cell;
      }
    }
    return cells_where(unlike_gratings, [&](int cell) { return evidence.at(cell) > kEvidenceOfGrain; });
  }

  [[nodiscard]] CellSet glints_in(int rank, CellSet grains) const {
    return cells_where(widened(grains), [&](int cell) {
      const float excess = has_cell(grains, cell) ? kExcessUnderGrain : kExcessLight;
      return is_bright(rank, cell, excess) && (is_unexplained(rank, cell) || is_one_sided(rank, cell));
    });
  }

 private:
  template <class Test>
  static CellSet cells_where(CellSet among, Test test) {
    CellSet found = 0;
    for (int cell = 0; cell < kCells; ++cell) {
      if (has_cell(among, cell) && test(cell)) found |= CellSet{1} << cell;
    }
    return found;
  }

  [[nodiscard]] Complex shift(int j) const {
    const Mode& mode = pass_.modes[volume(j, modes_)];
    return {mode.shift_x, mode.shift_y};
  }

  [[nodiscard]] const CellSums& at(int rank, int cell) const {
    return pass_.cells[volume(frame(rank), kCells) + cell];
  }

  [[nodiscard]] float usual_misfit(int rank) const {
    std::vector<float> misfits;
    misfits.reserve(kCells);
    for (int cell = 0; cell < kCells; ++cell) {
      if (at(rank, cell).misfit > 0) misfits.push_back(at(rank, cell).misfit);
    }
    return static_cast<float>(median(std::move(misfits)));
  }

  /// The medians of the frames that have the cell.
  [[nodiscard]] CellSums ring(int rank, int cell) const {
    const int first = std::clamp(rank - kRing / 2, 0, count() - kRing);
    std::vector<float> misfits, lights;
    for (int other = first; other < first + kRing; ++other) {
      if (at(other, cell).misfit == 0) continue;
      misfits.push_back(at(other, cell).misfit);
      lights.push_back(at(other, cell).light);
    }
    return {static_cast<float>(median(misfits)), static_cast<float>(median(lights))};
  }

  [[nodiscard]] bool is_unexplained(int rank, int cell) const {
    return at(rank, cell).misfit > kUnexplained * at(rank, cell).light;
  }

  /// Where the ring has no light, its misfit is the measure of its noise.
  [[nodiscard]] bool is_bright(int rank, int cell, float excess = kExcessLight) const {
    const CellSums usual = ring(rank, cell);
    return at(rank, cell).light > excess * std::max(usual.light, usual.misfit);
  }

  [[nodiscard]] bool is_one_sided(int rank, int cell) const {
    const auto opposite = std::ranges::min_element(
        outwards_, {}, [&](int j) { return std::norm(shift(j) + shift(frame(rank))); });
    return at(rank, cell).light >
           kExcessLight * at(static_cast<int>(opposite - outwards_.begin()), cell).light;
  }

  const TilePass& pass_;
  int modes_;
  float least_shift_;
  std::vector<int> outwards_;
};

}  // namespace

std::vector<CellSet> find_glints(const TilePass& pass, const std::vector<FramePrior>& frames,
                                 const TileSizes& size) {
  std::vector<CellSet> glints(frames.size(), 0);
  const OuterFrames outer(pass, frames, size);
  const CellSet grains = outer.grains();
  for (int rank = 0; rank < outer.count() && grains != 0; ++rank)
    glints[outer.frame(rank)] = outer.glints_in(rank, grains);
  return glints;
}

}  // namespace arcfpm
