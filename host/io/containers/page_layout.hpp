#pragma once

// Which pages of a hyperstack belong to which field and channel, as ImageJ, OME or Micro-Manager say it.

#include <map>
#include <optional>

#include "arcfpm/dataset.hpp"
#include "io/containers/file_list.hpp"
#include "io/containers/image_file.hpp"

namespace arcfpm {

struct PageLayout {
  struct Page {
    int number = 0;
    int position = 0;
    int channel = 0;
  };
  struct Position {
    std::string name{};
    std::optional<std::array<double, 2>> place_m{};
  };

  /// Those that are frames, in the order in which they were taken.
  std::vector<Page> pages{};
  /// By their numbers. What the file does not say is empty or 0.
  std::map<int, Position> positions{};
  std::map<int, Channel> channels{};
};

/// From a description by ImageJ or OME. `name` is the file's, and `directories` are as in ImageFile.
PageLayout parse_page_layout(const std::string& description, const std::string& name, int count,
                             const std::vector<int>& directories);
/// The pages of several files are counted through.
PageLayout read_page_layout(const FileList& files);

/// Where the stage was for a file's first frame, by the file or by Micro-Manager's metadata.txt beside it.
std::optional<std::array<double, 2>> stated_place(const std::filesystem::path& file);
/// How many positions Micro-Manager set out to take in the scan that a file belongs to; 0 if it does not say.
int intended_positions(const std::filesystem::path& file);

}  // namespace arcfpm
