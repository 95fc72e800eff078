#pragma once

#include "io/datasets/scan_plan.hpp"
#include "support/run.hpp"

namespace arcfpm {

/// What the file system has said of one field's files, from look to look.
class FieldWatch {
 public:
  /// Returns whether they have changed. Of a field that is taken only a few are asked, unless it is
  /// `thorough`.
  bool look(const PlannedField& field, bool thorough);

  [[nodiscard]] bool has_files() const { return !stamps_.empty(); }
  [[nodiscard]] double quiet_seconds() const { return quiet_.seconds(); }
  /// Some files have been replaced since it was taken and others not, so a second scan may be under way.
  [[nodiscard]] bool is_mixed() const;
  [[nodiscard]] bool is_taken() const { return is_taken_; }
  void mark_taken();

  /// Why it is not whole as it is now, and after how long a quiet it is worth another try.
  std::string fault;
  double retry_after_s = 0;

 private:
  std::vector<std::uint32_t> stamps_;
  /// Sorted.
  std::vector<std::uint32_t> taken_stamps_;
  bool is_taken_ = false;
  Stopwatch quiet_;
};

}  // namespace arcfpm
