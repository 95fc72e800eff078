#pragma once

#include <pugixml.hpp>

#include "io/datasets/units.hpp"
#include "support/text.hpp"

namespace arcfpm::ome {

/// With or without a namespace's prefix.
inline bool is_named(const pugi::xml_node& node, std::string_view name) {
  const std::string_view own = node.name();
  return own.substr(own.find(':') + 1) == name;
}

/// False if the text is no OME-XML.
inline bool load(const std::string& description, pugi::xml_document& document) {
  return document.load_string(decode_text(description).c_str()) &&
         is_named(document.document_element(), "OME");
}

inline pugi::xml_node first_below(const pugi::xml_node& parent, std::string_view name) {
  return parent.find_node([&](const pugi::xml_node& node) { return is_named(node, name); });
}

/// 0 if it is absent or negative.
inline double number_of(const pugi::xml_node& node, const char* attribute) {
  return std::max(0.0, parse_number(node.attribute(attribute).value()).value_or(0));
}

/// Nothing if it is absent, or if its unit is no length, like "pixel".
inline std::optional<double> metres_of(const pugi::xml_node& node, const std::string& attribute,
                                       const char* usual_unit) {
  std::string_view unit = node.attribute((attribute + "Unit").c_str()).as_string(usual_unit);
  // The schema's default for a stage. All writers mean micrometres by it.
  if (unit == "reference frame") unit = "um";
  const auto factor = unit == "pm" ? 1e-12 : unit == "\u00C5" ? 1e-10 : parse_unit(unit);
  const auto number = parse_number(node.attribute(attribute.c_str()).value());
  return factor && number ? std::optional(*factor * *number) : std::nullopt;
}

/// The samples of a colour picture count as channels, but share a page.
inline double paged_channels(const pugi::xml_node& pixels) {
  return number_of(pixels, "SizeC") /
         std::max(1.0, number_of(first_below(pixels, "Channel"), "SamplesPerPixel"));
}

}  // namespace arcfpm::ome
