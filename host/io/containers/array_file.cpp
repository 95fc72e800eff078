#include "io/containers/array_file.hpp"

#include <fcntl.h>

#include "io/containers/hdf5_frames.hpp"
#include "support/files.hpp"

namespace arcfpm {
namespace {

/// MATLAB v7.3 is HDF5 with every array's axes reversed.
class Hdf5Arrays final : public ArrayFile {
 public:
  explicit Hdf5Arrays(const fs::path& path) : file_(h5::Node::open(path)) {
    std::string start(6, '\0');
    File(path, O_RDONLY).read(0, start.data(), start.size());
    matlab_ = start == "MATLAB";
    for (const auto& [stored, shape] : file_.arrays()) {
      // MATLAB keeps the contents of cells under "#refs#".
      if (matlab_ && stored.starts_with('#')) continue;
      std::string name = stored;
      if (matlab_) std::ranges::replace(name, '/', '.');
      arrays[name] = {shape.begin(), shape.end()};
      stored_names_[name] = stored;
    }
  }

  [[nodiscard]] cv::Mat1d numbers(const std::string& name) const override {
    if (!has(spelled(name))) return {};
    const h5::Node array = file_.child(stored_names_.at(spelled(name)));
    const std::vector<double> values = array.values();
    if (values.empty()) return {};
    return cv::Mat1d(values, true).reshape(1, array.shape().empty() ? 1 : static_cast<int>(array.shape()[0]));
  }

  [[nodiscard]] std::string spelled(std::string name) const override {
    if (name.starts_with('/')) name.erase(0, 1);
    if (!has(name)) std::ranges::replace(name, matlab_ ? '/' : '.', matlab_ ? '.' : '/');
    return name;
  }

  [[nodiscard]] FrameSource frames(const std::string& name, std::optional<FrameAxis> axis) const override {
    const h5::Node array = file_.child(stored_names_.at(name));
    if (!matlab_) return hdf5_array_frames(array, axis.value_or(FrameAxis::first));
    constexpr int kTransposed = 4;
    return oriented(hdf5_array_frames(array, axis == FrameAxis::first ? FrameAxis::last : FrameAxis::first),
                    kTransposed);
  }

 private:
  h5::Node file_;
  bool matlab_ = false;
  std::map<std::string, std::string> stored_names_;
};

}  // namespace

std::unique_ptr<ArrayFile> ArrayFile::open(const fs::path& path) {
  require_regular_file(path);
  if (h5::is_hdf5(path)) return std::make_unique<Hdf5Arrays>(path);
  return open_mat5(path);
}

}  // namespace arcfpm
