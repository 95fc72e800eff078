#pragma once

// Patterns for the names of files, like "fov{position}/{channel}_{led}.tif".

#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace arcfpm {

/// The first four tell a stack's frames apart, and the others its stacks. The last two match text.
inline constexpr std::array<std::string_view, 8> kNameFields{"{led}", "{row}", "{col}",      "{exposure}",
                                                             "{x}",   "{y}",   "{position}", "{channel}"};
enum NameField {
  kLedField,
  kRowField,
  kColField,
  kExposureField,
  kXField,
  kYField,
  kPositionField,
  kChannelField
};

/// By field: the part of a name that it stands for, or nothing.
using FieldTexts = std::array<std::string, kNameFields.size()>;

bool has_field(const std::string& pattern, NameField field);
/// Any that tells frames apart.
bool has_frame_fields(const std::string& pattern);
/// With the texts in place of those fields that tell stacks apart.
std::string filled_in(std::string pattern, const FieldTexts& texts);
/// One spelling for a label: "Pos007" and "pos7" are the same.
std::string plain_label(std::string_view label);

/// In any letter case. `*` and `?` match anything, and {channel} one of `channels`, which are plain labels.
std::optional<FieldTexts> match_name(const std::string& pattern, const std::string& name,
                                     const std::vector<std::string>& channels = {});

}  // namespace arcfpm
