#pragma once

#include <map>
#include <mutex>

#include "store/tile_store.hpp"
#include "support/files.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// Finished tiles in an append-only file of checksummed records. HDF5 would not do: a file that is killed in
/// mid-write may be unreadable, whereas here only the last record can be torn.
class Journal final : public TileStore {
 public:
  /// Keeps the whole records of an existing file if `resume`, and otherwise starts empty.
  Journal(const fs::path& path, bool resume);
  /// In a file that vanishes with it.
  explicit Journal(File scratch) : file_(std::move(scratch)), is_scratch_(true) {}
  /// A journal without tiles or blocks is not worth keeping, and is removed.
  ~Journal() override;

  /// Thread-safe.
  void append(int key, const Record& record);
  [[nodiscard]] bool has(int key) const override;
  [[nodiscard]] Record read(int key, bool with_image) const override;
  [[nodiscard]] cv::Mat_<Complex> read_part(int key, const cv::Rect& part,
                                            std::optional<int> plane) const override;
  [[nodiscard]] int tile_count() const;
  [[nodiscard]] const fs::path& path() const { return file_.path(); }
  void discard();
  /// Where the next record goes, and a way to take back all from there on.
  [[nodiscard]] std::uint64_t mark() const;
  void roll_back(std::uint64_t mark);

 private:
  File file_;
  bool is_scratch_ = false;
  mutable std::mutex mutex_;
  std::map<int, std::uint64_t> offsets_;
  std::uint64_t end_ = 0;
  Stopwatch since_sync_;
};

}  // namespace arcfpm
