#pragma once

#include <string_view>

namespace arcfpm {

/// A file of page/, or Leaflet's leaflet.js or leaflet.css, as it was when the library was built.
std::string_view viewer_asset(std::string_view name);

}  // namespace arcfpm
