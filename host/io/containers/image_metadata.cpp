#include "io/containers/image_metadata.hpp"

#include <fmt/ranges.h>

#include "io/containers/ome_nodes.hpp"

namespace arcfpm {
namespace {

std::string axes_of(double channels, double slices, double times, double images = 1) {
  std::vector<std::string> axes;
  for (const auto& [count, name] :
       {std::pair{images, "positions"}, {channels, "channels"}, {slices, "slices"}, {times, "time points"}}) {
    if (count > 1) axes.push_back(fmt::format("{:.0f} {}", count, name));
  }
  return axes.size() > 1 ? fmt::format("{}", fmt::join(axes, " by ")) : "";
}

}  // namespace

double imagej_number(const std::string& description, const std::string& key) {
  const auto at = description.find("\n" + key + "=");
  if (!description.starts_with("ImageJ=") || at == std::string::npos) return 0;
  return parse_number(split(description.substr(at + key.size() + 2, 20), '\n')[0]).value_or(0);
}

ImageMetadata parse_image_metadata(const std::string& description) {
  pugi::xml_document document;
  if (!ome::load(description, document)) {
    return {.axes = axes_of(imagej_number(description, "channels"), imagej_number(description, "slices"),
                            imagej_number(description, "frames"))};
  }
  const pugi::xml_node pixels = ome::first_below(document, "Pixels");
  const std::string_view used = ome::first_below(document, "ObjectiveSettings").attribute("ID").value();
  pugi::xml_node objective = document.find_node([&](const pugi::xml_node& node) {
    return ome::is_named(node, "Objective") && node.attribute("ID").value() == used;
  });
  if (!objective) objective = ome::first_below(document, "Objective");
  double images = 0;
  for (const pugi::xml_node& node : document.document_element())
    images += ome::is_named(node, "Image") ? 1 : 0;
  return {ome::number_of(objective, "LensNA"), ome::number_of(objective, "NominalMagnification"),
          std::max(0.0, ome::metres_of(pixels, "PhysicalSizeX", "um").value_or(0)),
          axes_of(ome::paged_channels(pixels), ome::number_of(pixels, "SizeZ"),
                  ome::number_of(pixels, "SizeT"), images)};
}

}  // namespace arcfpm
