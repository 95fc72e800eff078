#pragma once

#include <opencv2/core.hpp>

#include "io/containers/arrays.hpp"

namespace arcfpm {

/// A MATLAB or a plain HDF5 file as named arrays of real numbers. A struct's field is like "scan.images", and
/// a group's member like "scan/images".
class ArrayFile {
 public:
  ArrayFile() = default;
  ArrayFile(const ArrayFile&) = delete;
  ArrayFile& operator=(const ArrayFile&) = delete;
  virtual ~ArrayFile() = default;

  /// By its content, whatever its name.
  static std::unique_ptr<ArrayFile> open(const std::filesystem::path& path);

  [[nodiscard]] bool has(const std::string& name) const { return arrays.contains(name); }
  /// A small matrix, or its transpose; empty if it is absent.
  [[nodiscard]] virtual cv::Mat1d numbers(const std::string& name) const = 0;
  [[nodiscard]] double number(const std::string& name, double fallback = 0) const {
    const cv::Mat1d values = numbers(name);
    return values.total() == 1 ? values(0) : fallback;
  }
  /// The name as `arrays` spells it, for choose_array().
  [[nodiscard]] virtual std::string spelled(std::string name) const { return name; }
  [[nodiscard]] virtual FrameSource frames(const std::string& name, std::optional<FrameAxis> axis) const = 0;

  std::map<std::string, Sides> arrays;
};

/// MATLAB v5, which is not HDF5.
std::unique_ptr<ArrayFile> open_mat5(const std::filesystem::path& path);

}  // namespace arcfpm
