#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace arcfpm {

/// A text file as UTF-8 with \n line ends, whatever byte-order mark, UTF-16 or Windows-1252 it came in.
std::string read_text(const std::filesystem::path& path);
std::string decode_text(std::string_view bytes);

std::string lowercase(std::string_view text);
std::string_view trimmed(std::string_view text);
std::vector<std::string> split(std::string_view text, char separator);
/// A finite number that fills the whole text.
std::optional<double> parse_number(std::string_view text);
/// Orders "img2" before "img10".
bool natural_less(std::string_view a, std::string_view b);
/// "did you mean 'x'?" if one of the known words is close, or else the list of them.
std::string suggestion(std::string_view word, const std::vector<std::string>& known);
/// "3, 7, 8 and 12 more"
std::string short_list(const std::vector<int>& numbers);
/// "subject: message", or the message alone without a subject.
std::string about(const std::string& subject, const std::string& message);
/// Text that stays text inside HTML and XML elements and attributes.
std::string escape_markup(std::string_view text);

}  // namespace arcfpm
