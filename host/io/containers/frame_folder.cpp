// Which files of a folder are the frames.

#include <fnmatch.h>

#include <map>

#include "io/containers/image_file.hpp"
#include "io/containers/image_frames.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/name_pattern.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// Several colours' or fields' frames may share a folder.
constexpr double kMaxFolderFiles = 64 * kMaxLeds;

std::vector<std::string> file_names(const fs::path& folder) {
  std::vector<std::string> names;
  for (const auto& entry : fs::directory_iterator(folder)) {
    std::string name = entry.path().filename().string();
    if (name.starts_with('.') || !entry.is_regular_file()) continue;
    names.push_back(std::move(name));
    require_count(folder, "files or more", length(names), kMaxFolderFiles);
  }
  std::ranges::sort(names);
  return names;
}

/// A list may give a name with its folder, without its ending, or in another letter case.
NameOrder listed_files(const fs::path& folder, const std::vector<std::string>& present,
                       const std::vector<std::string>& wanted) {
  std::multimap<std::string, std::string> known;
  for (const std::string& name : present) {
    known.emplace(lowercase(name), name);
    if (is_image_name(name)) known.emplace(lowercase(fs::path(name).stem().string()), name);
  }
  NameOrder order;
  for (const std::string& written : wanted) {
    const std::string name = written.substr(written.find_last_of("/\\") + 1);
    if (std::ranges::binary_search(present, name)) {
      order.names.push_back(name);
    } else if (known.count(lowercase(name)) == 1) {
      order.names.push_back(known.find(lowercase(name))->second);
    } else {
      refuse(folder, "has no single file '{:.80}', which the LED list names; correct the list or 'path'",
             name);
    }
  }
  std::vector<std::string> sorted = order.names;
  std::ranges::sort(sorted);
  if (const auto twice = std::ranges::adjacent_find(sorted); twice != sorted.end())
    refuse(folder, "its file '{}' stands twice in the LED list; give each row its own frame", *twice);
  return order;
}

std::vector<std::string> largest_family(const fs::path& folder, const std::vector<std::string>& names,
                                        std::vector<std::string>& notes) {
  std::map<std::string, std::vector<std::string>> families;
  for (const std::string& name : names) families[family_of(name)].push_back(name);
  const auto largest =
      std::ranges::max_element(families, {}, [](const auto& family) { return family.second.size(); });
  constexpr std::size_t kMostNotes = 8;
  for (const auto& [family, files] : families) {
    if (family == largest->first) continue;
    if (largest->second.size() == 1) {
      refuse(folder, "no number in the names of its files, like '{}' and '{}', counts the frames; {}",
             largest->second[0], files[0], kNumberThem);
    }
    if (files.size() == largest->second.size()) {
      refuse(folder, "holds as many files like '{}' as like '{}'; choose with 'pattern' in [frames]", family,
             largest->first);
    }
    if (notes.size() < kMostNotes)
      notes.push_back(fmt::format("took the files like '{}' and left out {} like '{}'", largest->first,
                                  files.size(), family));
  }
  return largest->second;
}

}  // namespace

std::vector<fs::path> continuations_of(const fs::path& first) {
  const std::string name = first.filename().string();
  const auto ending = std::min(lowercase(name).rfind(".ome.tif"), lowercase(name).rfind(".tif"));
  if (ending == std::string::npos ||
      (name.find("MMStack") == std::string::npos && name.find("NDTiffStack") == std::string::npos))
    return {};
  std::vector<fs::path> files;
  for (std::error_code ignored; length(files) < kMaxLeds;) {
    fs::path next = first.parent_path() /
                    fmt::format("{}_{}{}", name.substr(0, ending), files.size() + 1, name.substr(ending));
    if (!fs::is_regular_file(next, ignored)) break;
    files.push_back(std::move(next));
  }
  return files;
}

void drop_continuations(const fs::path& folder, std::vector<std::string>& names) {
  std::vector<std::string> later;
  for (const std::string& name : names) {
    for (const fs::path& next : continuations_of(folder / name)) later.push_back(next.filename().string());
  }
  std::ranges::sort(later);
  std::erase_if(names, [&](const std::string& name) { return std::ranges::binary_search(later, name); });
}

NameOrder list_frames(const fs::path& folder, const ImageFramesOptions& options) {
  std::vector<std::string> present(options.listed.size());
  for (int i = 0; i < length(present); ++i) present[i] = options.listed[i].string();
  if (present.empty()) present = file_names(folder);
  if (!options.names.empty()) return listed_files(folder, present, options.names);
  NameOrder order;
  std::vector<std::string> names;
  if (has_frame_fields(options.pattern)) {
    try {
      order = order_by_pattern(present, options.pattern);
    } catch (const InputError& error) {
      refuse(folder, "{}", error.what());
    }
  } else {
    std::ranges::copy_if(present, std::back_inserter(names), [&](const std::string& name) {
      const std::string ending = lowercase(fs::path(name).extension().string());
      if (options.listed.size() > 0) return true;
      if (!options.pattern.empty()) return fnmatch(options.pattern.c_str(), name.c_str(), FNM_CASEFOLD) == 0;
      return options.raw ? ending == ".raw" || ending == ".bin" : is_image_name(name);
    });
  }
  if (!names.empty()) {
    std::vector<std::string> notes;
    drop_continuations(folder, names);
    if (options.pattern.empty()) names = largest_family(folder, names, notes);
    require_count(folder, "frames", length(names), kMaxLeds);
    order = order_by_numbers(std::move(names));
    order.notes.insert(order.notes.begin(), notes.begin(), notes.end());
  }
  if (!order.names.empty()) return order;
  if (!options.pattern.empty()) {
    refuse(folder,
           "holds no file like '{}'{}; correct 'pattern', which may use *, ?, {{led}}, {{row}}, {{col}} and "
           "{{exposure}}",
           options.pattern,
           present.empty() ? "" : fmt::format(", but ones like '{}'", present[present.size() / 2]));
  }
  for (const std::string& name : present) {
    if (const std::string advice = conversion_advice(name); !advice.empty())
      refuse(folder, "holds no frames that can be read: {}", advice);
  }
  for (const auto& entry : fs::directory_iterator(folder)) {
    if (const std::string name = entry.path().filename().string();
        entry.is_directory() && !name.starts_with('.'))
      refuse(folder,
             "holds no frames, but folders like '{0}'; name one that holds the frames of one stack, or say "
             "where they are with a 'pattern' in [frames], like \"{{position}}/{{channel}}_{{led}}.tif\"",
             name);
  }
  refuse(folder, "holds no frames; name a folder of images, or set 'pattern' or 'raw' in [frames]");
}

}  // namespace arcfpm
