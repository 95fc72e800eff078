#include "io/containers/scan_tree.hpp"

#include <climits>

#include "io/containers/image_frames.hpp"
#include "io/containers/limits.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

class TreeSearch {
 public:
  TreeSearch(const fs::path& root, const std::string& pattern, const std::vector<std::string>& channels)
      : root_(root), pattern_(pattern), channels_(channels), parts_(split(pattern, '/')) {
    std::erase_if(parts_, [](const std::string& part) { return part.empty() || part == "."; });
    if (parts_.empty() || pattern.size() > 2 * NAME_MAX)
      refuse(root, "the pattern '{:.80}' can match no file; correct it", pattern);
  }

  /// `folder` is empty or ends with a slash.
  void search(const std::string& folder, int depth, const FieldTexts& known) {
    const std::string part = filled_in(parts_[depth], known);
    const bool is_last = depth + 1 == length(parts_);
    std::vector<std::string> stacks;
    std::error_code error;
    // A scanner may move a folder away meanwhile.
    for (fs::directory_iterator entry(root_ / folder, error), end; !error && entry != end;
         entry.increment(error)) {
      const std::string name = entry->path().filename().string();
      std::optional<FieldTexts> texts =
          name.starts_with('.') ? std::nullopt : match_name(part, name, channels_);
      if (!texts) continue;
      if (is_last && name.find("Stack") != std::string::npos) {
        stacks.push_back(name);
      } else if (is_last) {
        add(folder + name, joined_texts(known, *texts));
      } else if (std::error_code ignored; entry->is_directory(ignored)) {
        search(folder + name + "/", depth + 1, joined_texts(known, *texts));
      }
    }
    if (error == std::errc::permission_denied)
      refuse(root_ / folder, "may not be read; check its permissions");
    drop_continuations(root_ / folder, stacks);
    for (const std::string& name : stacks)
      add(folder + name, joined_texts(known, *match_name(part, name, channels_)));
  }

  FoundStacks finish() {
    FoundStacks found;
    for (auto& [key, match] : matches_) found[key.first][key.second] = stack_of(std::exchange(match, {}));
    return found;
  }

 private:
  struct Match {
    FieldTexts words;
    /// Each ends with a zero.
    std::string names;
    int count = 0;
  };

  static FieldTexts joined_texts(FieldTexts known, const FieldTexts& more) {
    for (std::size_t field = kXField; field < known.size(); ++field) {
      if (known.at(field).empty()) known.at(field) = more.at(field);
    }
    return known;
  }

  void add(const std::string& name, const FieldTexts& words) {
    const std::string position = !words[kPositionField].empty() ? words[kPositionField]
                                 : words[kXField].empty()       ? ""
                                                                : words[kXField] + "," + words[kYField];
    const auto channel = std::ranges::find(channels_, plain_label(words[kChannelField]));
    Match& match = matches_[{position, channel == channels_.end() ? 0 : channel - channels_.begin()}];
    if (match.count == 0) match.words = words;
    match.names.append(name).push_back('\0');
    require_count(root_, "frames or more in one stack", ++match.count, kMaxLeds);
    require_count(root_, "stacks or more", length(matches_), kMaxPositions * kMaxChannels);
  }

  [[nodiscard]] FoundStack stack_of(const Match& match) const {
    std::vector<std::string> names =
        split(std::string_view(match.names).substr(0, match.names.size() - 1), '\0');
    std::ranges::sort(names);
    FoundStack stack{.where = filled_in(pattern_, match.words), .words = match.words};
    if (names.size() == 1 && !has_frame_fields(pattern_)) {
      stack.path = root_ / names[0];
      return stack;
    }
    // Sorted names share what the first and the last do.
    const std::string shared(names[0].begin(), std::ranges::mismatch(names[0], names.back()).in1);
    const std::string folder = shared.substr(0, shared.rfind('/') + 1);
    stack.path = folder.empty() ? root_ : root_ / folder.substr(0, folder.size() - 1);
    // Beside {position}, a stage's readings may change from frame to frame.
    FieldTexts words = match.words;
    words[kXField] = words[kYField] = "*";
    stack.pattern = filled_in(
        fmt::format("{}", fmt::join(parts_.begin() + std::ranges::count(folder, '/'), parts_.end(), "/")),
        words);
    std::vector<fs::path> below(names.size());
    std::ranges::transform(names, below.begin(),
                           [&](const std::string& name) { return name.substr(folder.size()); });
    stack.listed = FileList(below);
    return stack;
  }

  const fs::path& root_;
  const std::string& pattern_;
  const std::vector<std::string>& channels_;
  std::vector<std::string> parts_;
  std::map<std::pair<std::string, int>, Match> matches_;
};

}  // namespace

FoundStacks find_stacks(const fs::path& root, const std::string& pattern,
                        const std::vector<std::string>& channels) {
  TreeSearch search(root, pattern, channels);
  search.search("", 0, {});
  return search.finish();
}

}  // namespace arcfpm
