#include "io/containers/file_list.hpp"

#include <algorithm>

namespace arcfpm {

FileList::FileList(const std::vector<std::filesystem::path>& files) {
  if (files.empty()) return;
  Packed packed{.start = files[0].native(), .rests = "", .ends = {}};
  for (const std::filesystem::path& file : files)
    packed.start.erase(std::ranges::mismatch(packed.start, file.native()).in1, packed.start.end());
  packed.ends.reserve(files.size());
  for (const std::filesystem::path& file : files) {
    packed.rests.append(file.native(), packed.start.size());
    packed.ends.push_back(static_cast<std::uint32_t>(packed.rests.size()));
  }
  packed.rests.shrink_to_fit();
  packed_ = std::make_shared<const Packed>(std::move(packed));
}

std::filesystem::path FileList::operator[](int index) const {
  const std::uint32_t from = index == 0 ? 0 : packed_->ends.at(index - 1);
  return packed_->start + packed_->rests.substr(from, packed_->ends.at(index) - from);
}

}  // namespace arcfpm
