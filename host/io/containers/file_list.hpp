#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

namespace arcfpm {

/// Paths in a few bytes each, since a slide has hundreds of thousands. Copies share them.
class FileList {
 public:
  FileList() = default;
  explicit FileList(const std::vector<std::filesystem::path>& files);

  [[nodiscard]] int size() const { return packed_ ? static_cast<int>(packed_->ends.size()) : 0; }
  [[nodiscard]] std::filesystem::path operator[](int index) const;
  /// The same for all copies.
  [[nodiscard]] const void* identity() const { return packed_.get(); }

 private:
  struct Packed {
    /// What all paths start with, and the rest of each.
    std::string start, rests;
    std::vector<std::uint32_t> ends;
  };
  std::shared_ptr<const Packed> packed_;
};

}  // namespace arcfpm
