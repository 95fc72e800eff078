#include "support/text.hpp"

#include <fcntl.h>
#include <iconv.h>

#include <cctype>
#include <charconv>

#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"

namespace arcfpm {
namespace {

std::optional<std::string> to_utf8(std::string bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  std::string text(3 * bytes.size(), '\0');
  char* in = bytes.data();
  char* out = text.data();
  std::size_t in_left = bytes.size();
  std::size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) return std::nullopt;
  text.resize(text.size() - out_left);
  return text;
}

const char* marked_encoding(std::string_view bytes) {
  if (bytes.size() < 2) return "UTF-8";
  if (bytes.starts_with("\xFF\xFE") || (bytes[0] != 0 && bytes[1] == 0)) return "UTF-16LE";
  if (bytes.starts_with("\xFE\xFF") || (bytes[0] == 0 && bytes[1] != 0)) return "UTF-16BE";
  return "UTF-8";
}

bool is_digit(char c) { return c >= '0' && c <= '9'; }

int edit_distance(std::string_view a, std::string_view b) {
  std::vector<int> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    int diagonal = row[0]++;
    for (std::size_t j = 0; j < b.size(); ++j) {
      diagonal = std::exchange(row[j + 1],
                               std::min({row[j] + 1, row[j + 1] + 1, diagonal + (letter == b[j] ? 0 : 1)}));
    }
  }
  return row.back();
}

}  // namespace

std::string decode_text(std::string_view bytes) {
  auto decoded = to_utf8(std::string(bytes), marked_encoding(bytes));
  if (!decoded) decoded = to_utf8(std::string(bytes), "WINDOWS-1252");
  if (!decoded) decoded = to_utf8(std::string(bytes), "ISO-8859-1");
  const std::string source = decoded.value_or(std::string(bytes));
  std::string text;
  for (std::string_view rest = source; !rest.empty();) {
    std::size_t used = 1;
    if (rest.starts_with("\xEF\xBB\xBF")) {
      used = 3;
    } else if (rest.starts_with("\xC2\xA0")) {  // no-break space
      text += ' ';
      used = 2;
    } else if (rest.starts_with("\xE2\x88\x92")) {  // typographic minus
      text += '-';
      used = 3;
    } else if (rest[0] == '\r') {
      text += '\n';
      used = rest.starts_with("\r\n") ? 2 : 1;
    } else if (rest != "\x1A") {  // DOS end-of-file mark
      text += rest[0];
    }
    rest.remove_prefix(used);
  }
  return text;
}

std::string read_text(const fs::path& path) {
  require_regular_file(path);
  const File file(path, O_RDONLY);
  constexpr std::uint64_t kLimit = 16 << 20;
  if (file.size() > kLimit)
    refuse(path, "is over 16 MiB, too large for a description; is it the right file?");
  std::string bytes(file.size(), '\0');
  file.read(0, bytes.data(), bytes.size());
  return decode_text(bytes);
}

std::string lowercase(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

std::string_view trimmed(std::string_view text) {
  const auto first = text.find_first_not_of(" \t\n");
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(" \t\n") - first + 1);
}

std::vector<std::string> split(std::string_view text, char separator) {
  std::vector<std::string> parts(1);
  for (const char c : text) {
    if (c == separator) {
      parts.emplace_back();
    } else {
      parts.back() += c;
    }
  }
  return parts;
}

std::optional<double> parse_number(std::string_view text) {
  text = trimmed(text);
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(value)) return std::nullopt;
  return value;
}

bool natural_less(std::string_view a, std::string_view b) {
  const auto padded = [](std::string_view name) {
    constexpr std::size_t kWidth = 24;
    std::string key;
    for (std::size_t i = 0; i < name.size();) {
      std::size_t digits = 0;
      while (i + digits < name.size() && is_digit(name[i + digits])) ++digits;
      if (digits > 0) key.append(kWidth - std::min(digits, kWidth), '0');
      key += name.substr(i, std::max<std::size_t>(digits, 1));
      i += std::max<std::size_t>(digits, 1);
    }
    return std::pair(lowercase(key), name);
  };
  return padded(a) < padded(b);
}

std::string suggestion(std::string_view word, const std::vector<std::string>& known) {
  if (known.empty()) return "remove it";
  word = word.substr(0, 64);
  const auto distance = [&](int i) {
    const std::string_view candidate = known[i];
    const bool contained =
        word.size() > 2 && candidate.size() > 2 &&
        (candidate.find(word) != std::string::npos || word.find(candidate) != std::string::npos);
    return contained ? std::min(2, edit_distance(word, candidate)) : edit_distance(word, candidate);
  };
  const int best = sorted_indices(length(known), distance).front();
  if (distance(best) <= std::max(2, length(word) / 3)) return fmt::format("did you mean '{}'?", known[best]);
  return fmt::format("use one of: {}", fmt::join(known, ", "));
}

std::string short_list(const std::vector<int>& numbers) {
  const int shown = std::min(length(numbers), 8);
  const std::string head = fmt::format("{}", fmt::join(numbers.begin(), numbers.begin() + shown, ", "));
  return shown == length(numbers) ? head : fmt::format("{} and {} more", head, length(numbers) - shown);
}

std::string about(const std::string& subject, const std::string& message) {
  return subject.empty() ? message : subject + ": " + message;
}

std::string escape_markup(std::string_view text) {
  std::string escaped;
  for (const char c : decode_text(text)) {
    if (std::string_view("&<>\"'").find(c) != std::string_view::npos) {
      escaped += fmt::format("&#{};", static_cast<int>(c));
    } else {
      // XML has no way to write control characters.
      escaped += static_cast<unsigned char>(c) < ' ' && c != '\n' ? ' ' : c;
    }
  }
  return escaped;
}

}  // namespace arcfpm
