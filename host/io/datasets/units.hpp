#pragma once

#include <optional>
#include <string_view>

namespace arcfpm {

/// Metres per "m", "cm", "mm", "um" or "nm", in any letter case and common spelling.
std::optional<double> parse_unit(std::string_view text);
/// "3.45 um" or "3,45um" in metres. Not "1,250 mm", whose comma could mean either thing.
std::optional<double> parse_length(std::string_view text);

}  // namespace arcfpm
