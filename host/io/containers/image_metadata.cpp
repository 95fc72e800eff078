#include "io/containers/image_metadata.hpp"

#include <fmt/ranges.h>

#include <pugixml.hpp>

#include "io/datasets/units.hpp"
#include "support/text.hpp"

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

/// With or without a namespace's prefix.
bool is_named(const pugi::xml_node& node, std::string_view name) {
  const std::string_view own = node.name();
  return own.substr(own.find(':') + 1) == name;
}

double number_of(const pugi::xml_node& node, const char* attribute) {
  return std::max(0.0, parse_number(node.attribute(attribute).value()).value_or(0));
}

/// OME's units include some that are no length, like "pixel".
double metres_per(std::string_view unit) {
  if (unit == "pm") return 1e-12;
  return unit == "\u00C5" ? 1e-10 : parse_unit(unit).value_or(0);
}

}  // namespace

double imagej_number(const std::string& description, const std::string& key) {
  const auto at = description.find("\n" + key + "=");
  if (!description.starts_with("ImageJ=") || at == std::string::npos) return 0;
  return parse_number(split(description.substr(at + key.size() + 2, 20), '\n')[0]).value_or(0);
}

ImageMetadata parse_image_metadata(const std::string& description) {
  pugi::xml_document document;
  if (!document.load_string(decode_text(description).c_str()) ||
      !is_named(document.document_element(), "OME")) {
    return {.axes = axes_of(imagej_number(description, "channels"), imagej_number(description, "slices"),
                            imagej_number(description, "frames"))};
  }
  const auto first = [&](std::string_view name) {
    return document.find_node([&](const pugi::xml_node& node) { return is_named(node, name); });
  };
  const pugi::xml_node pixels = first("Pixels");
  const std::string_view used = first("ObjectiveSettings").attribute("ID").value();
  pugi::xml_node objective = document.find_node([&](const pugi::xml_node& node) {
    return is_named(node, "Objective") && node.attribute("ID").value() == used;
  });
  if (!objective) objective = first("Objective");
  double images = 0;
  for (const pugi::xml_node& node : document.document_element()) images += is_named(node, "Image") ? 1 : 0;
  // The samples of a colour picture count as channels, but share a page.
  const double channels =
      number_of(pixels, "SizeC") / std::max(1.0, number_of(first("Channel"), "SamplesPerPixel"));
  return {
      number_of(objective, "LensNA"), number_of(objective, "NominalMagnification"),
      number_of(pixels, "PhysicalSizeX") * metres_per(pixels.attribute("PhysicalSizeXUnit").as_string("um")),
      axes_of(channels, number_of(pixels, "SizeZ"), number_of(pixels, "SizeT"), images)};
}

}  // namespace arcfpm
