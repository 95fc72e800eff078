#include "io/containers/page_layout.hpp"

#include <fcntl.h>

#include "io/containers/image_metadata.hpp"
#include "io/containers/limits.hpp"
#include "io/containers/ome_nodes.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

constexpr int kMicroManagerTag = 51123;

using Place = std::optional<std::array<double, 2>>;

int page_count(double number) { return static_cast<int>(std::clamp(number, 0.0, kMaxPages)); }

Place place_from(const std::optional<double>& x, const std::optional<double>& y, double factor) {
  return x && y ? Place({*x * factor, *y * factor}) : std::nullopt;
}

/// The first value under a key, without its quotes. Micro-Manager's JSON is unfinished while it scans, so no
/// parser would take it.
std::string_view noted_value(std::string_view json, const std::string& key) {
  const std::size_t at = json.find('"' + key + '"');
  if (at == std::string_view::npos) return {};
  json.remove_prefix(std::min(json.find_first_not_of(" \t\r\n:", at + key.size() + 2), json.size()));
  if (json.starts_with('"')) return json.substr(1, json.find('"', 1) - 1);
  return trimmed(json.substr(0, json.find_first_of(",}")));
}

Place noted_place(std::string_view json) {
  return place_from(parse_number(noted_value(json, "XPositionUm")),
                    parse_number(noted_value(json, "YPositionUm")), 1e-6);
}

/// The summary comes first, and lists the positions. Nothing for a file that is not there.
std::string start_of(const fs::path& file) {
  if (std::error_code ignored; !fs::is_regular_file(file, ignored)) return "";
  const File opened(file, O_RDONLY);
  std::string start(std::min<std::uint64_t>(opened.size(), 4 << 20), '\0');
  opened.read(0, start.data(), start.size());
  return start;
}

PageLayout micro_manager_layout(const fs::path& file) {
  PageLayout layout;
  for_each_tiff_text(file, kMicroManagerTag, [&](std::string_view json) {
    const auto index = [&](const char* key) {
      return page_count(parse_number(noted_value(json, key)).value_or(0));
    };
    const PageLayout::Page page{length(layout.pages), index("PositionIndex"), index("ChannelIndex")};
    layout.pages.push_back(page);
    if (!layout.positions.contains(page.position))
      layout.positions[page.position] = {std::string(noted_value(json, "PositionName")), noted_place(json)};
    if (!layout.channels.contains(page.channel))
      layout.channels[page.channel].name = noted_value(json, "Channel");
  });
  return layout;
}

/// One Image of an OME file.
class OmeImage {
 public:
  explicit OmeImage(const pugi::xml_node& image) : image_(image), pixels_(ome::first_below(image, "Pixels")) {
    const std::string_view order = pixels_.attribute("DimensionOrder").as_string("XYZCT");
    for (const char axis : order) {
      if (axis != 'Z' && axis != 'C' && axis != 'T') continue;
      const double size = axis == 'C' ? ome::paged_channels(pixels_)
                                      : ome::number_of(pixels_, axis == 'Z' ? "SizeZ" : "SizeT");
      strides_[axis] = planes_;
      if (axis == 'C') channels_ = std::max(1, page_count(size));
      planes_ = page_count(planes_ * std::max(1.0, size));
    }
  }

  [[nodiscard]] int planes() const { return planes_; }

  /// By plane, the directory that holds it, if that is in this file. `next` is where an image that does not
  /// say begins.
  [[nodiscard]] std::map<int, int> directories(const std::function<bool(const pugi::xml_node&)>& is_here,
                                               int next, int directory_count) const {
    std::map<int, int> found;
    // Each directory holds one plane, whatever a damaged file claims.
    int left = directory_count;
    const auto add = [&](int plane, int directory, int count) {
      for (int i = 0; i < count && plane + i < planes_ && left-- > 0; ++i) found[plane + i] = directory + i;
    };
    if (!ome::first_below(pixels_, "TiffData")) add(0, next, planes_);
    for (const pugi::xml_node& data : pixels_) {
      if (!ome::is_named(data, "TiffData") || !is_here(ome::first_below(data, "UUID"))) continue;
      double plane = 0;
      for (const auto& [axis, stride] : strides_)
        plane += stride * ome::number_of(data, (std::string("First") + axis).c_str());
      const int count = data.attribute("PlaneCount") != nullptr
                            ? page_count(ome::number_of(data, "PlaneCount"))
                        : data.attribute("IFD") != nullptr ? 1
                                                           : planes_;
      add(page_count(plane), page_count(ome::number_of(data, "IFD")), count);
    }
    return found;
  }

  [[nodiscard]] int channel_of(int plane) const {
    return strides_.contains('C') ? plane / strides_.at('C') % channels_ : 0;
  }

  [[nodiscard]] PageLayout::Position position() const {
    const auto place_of = [](const pugi::xml_node& node, const std::string& prefix) {
      return place_from(ome::metres_of(node, prefix + "X", "um"), ome::metres_of(node, prefix + "Y", "um"),
                        1);
    };
    const Place of_plane = place_of(ome::first_below(pixels_, "Plane"), "Position");
    return {image_.attribute("Name").value(),
            of_plane ? of_plane : place_of(ome::first_below(image_, "StageLabel"), "")};
  }

  [[nodiscard]] std::map<int, Channel> channels() const {
    std::map<int, Channel> found;
    for (const pugi::xml_node& node : pixels_) {
      if (!ome::is_named(node, "Channel") || length(found) == channels_) continue;
      const auto wavelength = [&](const char* kind) { return ome::metres_of(node, kind, "nm").value_or(0); };
      found.emplace(length(found),
                    Channel{node.attribute("Name").value(),
                            std::max(wavelength("ExcitationWavelength"), wavelength("EmissionWavelength"))});
    }
    return found;
  }

 private:
  pugi::xml_node image_, pixels_;
  std::map<char, int> strides_;
  int planes_ = 1;
  int channels_ = 1;
};

PageLayout ome_layout(const pugi::xml_node& root, const std::string& name,
                      const std::vector<int>& directories) {
  const std::string_view own_id = root.attribute("UUID").value();
  // A file that was renamed still has its UUID.
  const auto is_here = [&](const pugi::xml_node& id) {
    return !id || id.attribute("FileName").value() == name ||
           (!own_id.empty() && trimmed(id.text().get()) == own_id);
  };
  PageLayout layout;
  int position = 0;
  int next = 0;
  for (const pugi::xml_node& node : root) {
    if (!ome::is_named(node, "Image") || layout.pages.size() >= directories.size()) continue;
    const OmeImage image(node);
    // An image of one plane is an overview, or else each frame is one.
    for (const auto& [plane, directory] :
         image.directories(is_here, next, image.planes() > 1 ? length(directories) : 0)) {
      const auto page = std::ranges::lower_bound(directories, directory);
      if (page == directories.end() || *page != directory) continue;
      layout.pages.push_back(
          {static_cast<int>(page - directories.begin()), position, image.channel_of(plane)});
    }
    if (!layout.pages.empty() && layout.pages.back().position == position) {
      layout.positions[position] = image.position();
      layout.channels.merge(image.channels());
    }
    next = page_count(next + image.planes());
    position += image.planes() > 1 ? 1 : 0;
  }
  return layout;
}

PageLayout layout_of(const fs::path& file, const ImageFile& image) {
  PageLayout layout = image.directories.empty() ? PageLayout() : micro_manager_layout(file);
  if (length(layout.pages) >= image.count) {
    layout.pages.resize(image.count);
    return layout;
  }
  return parse_page_layout(image.description, file.filename().string(), image.count, image.directories);
}

}  // namespace

PageLayout parse_page_layout(const std::string& description, const std::string& name, int count,
                             const std::vector<int>& directories) {
  PageLayout layout;
  pugi::xml_document document;
  const bool is_ome = ome::load(description, document);
  if (is_ome) layout = ome_layout(document.document_element(), name, directories);
  if (!layout.pages.empty()) return layout;
  // ImageJ's channels change from page to page.
  const int channels = std::max(1, page_count(imagej_number(description, "channels")));
  for (int page = 0; page < count; ++page) {
    layout.pages.push_back({page, 0, page % channels});
    layout.channels.try_emplace(page % channels);
  }
  layout.positions[0] =
      is_ome ? OmeImage(ome::first_below(document, "Image")).position() : PageLayout::Position();
  return layout;
}

PageLayout read_page_layout(const FileList& files) {
  PageLayout all;
  for (int file = 0, first = 0; file < files.size(); ++file) {
    const ImageFile image = open_image(files[file]);
    PageLayout own = layout_of(files[file], image);
    for (const auto& [number, position, channel] : own.pages)
      all.pages.push_back({first + number, position, channel});
    all.positions.merge(own.positions);
    all.channels.merge(own.channels);
    first += image.count;
  }
  return all;
}

Place stated_place(const fs::path& file) {
  if (is_image_name(file)) {
    const PageLayout layout = layout_of(file, open_image(file));
    if (const Place place = layout.positions.at(layout.pages.at(0).position).place_m) return place;
  }
  return noted_place(start_of(file.parent_path() / "metadata.txt"));
}

int intended_positions(const fs::path& file) {
  for (const fs::path& source : {file, file.parent_path() / "metadata.txt"}) {
    const std::string start = start_of(source);
    const std::size_t at = start.find("\"IntendedDimensions\"");
    if (at == std::string::npos) continue;
    const std::string_view counts = std::string_view(start).substr(at, start.find('}', at) - at);
    return std::max(1, page_count(parse_number(noted_value(counts, "position")).value_or(1)));
  }
  return 0;
}

}  // namespace arcfpm
