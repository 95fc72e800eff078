#include "pipeline/field_watch.hpp"

#include "io/datasets/input_stamps.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

/// A stack's files, as a folder and the names in it.
std::pair<fs::path, FileList> files_of(const PlannedStack& stack) {
  const fs::path& path = stack.found.path;
  if (stack.files) return {"", stack.files->files};
  if (stack.found.listed.size() > 0) return {path, stack.found.listed};
  std::vector<fs::path> files;
  std::error_code error;
  if (fs::is_directory(path, error)) {
    for (fs::directory_iterator entry(path, error), end; !error && entry != end; entry.increment(error)) {
      const std::string name = entry->path().filename().string();
      const std::string& pattern = stack.found.pattern;
      if (!name.starts_with('.') &&
          (pattern.empty() ? is_image_name(name) || name.ends_with(".raw") || name.ends_with(".bin")
                           : pattern.find('[') != std::string::npos || match_name(pattern, name)))
        files.push_back(entry->path());
    }
    std::ranges::sort(files);
  } else if (fs::exists(path, error)) {
    files = continuations_of(path);
    files.push_back(path);
  }
  return {"", FileList(files)};
}

}  // namespace

bool FieldWatch::look(const PlannedField& field, bool thorough) {
  std::vector<std::uint32_t> stamps;
  for (const PlannedStack& stack : field.stacks) {
    const auto [folder, files] = files_of(stack);
    for (int i = 0; i < files.size(); ++i) {
      const bool is_asked =
          thorough || !is_taken_ || i == 0 || i + 1 == files.size() || stamps.size() >= stamps_.size();
      stamps.push_back(is_asked ? stamp_of(folder / files[i]) : stamps_[stamps.size()]);
    }
  }
  if (stamps == stamps_) return false;
  if (std::exchange(is_taken_, false) && !thorough) {
    stamps_.clear();
    look(field, true);
    return true;
  }
  stamps_ = std::move(stamps);
  quiet_ = {};
  fault.clear();
  retry_after_s = 0;
  return true;
}

bool FieldWatch::is_mixed() const {
  return std::ranges::any_of(
      stamps_, [&](std::uint32_t stamp) { return std::ranges::binary_search(taken_stamps_, stamp); });
}

void FieldWatch::mark_taken() {
  is_taken_ = true;
  fault.clear();
  taken_stamps_ = stamps_;
  std::ranges::sort(taken_stamps_);
}

}  // namespace arcfpm
