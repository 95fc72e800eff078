#include "io/containers/name_pattern.hpp"

#include <algorithm>

#include "support/text.hpp"

namespace arcfpm {
namespace {

bool is_decimal_digit(char c) { return c >= '0' && c <= '9'; }

class NameMatcher {
 public:
  NameMatcher(const std::string& pattern, const std::string& name, const std::vector<std::string>& channels)
      : pattern_(lowercase(pattern)),
        name_(lowercase(name)),
        as_written_(name),
        channels_(channels),
        failed_((pattern.size() + 1) * (name.size() + 1)) {}

  /// Remembers its failures, so that many stars take no exponential time.
  bool matches(std::size_t from = 0, std::size_t at = 0) {
    if (from == pattern_.size()) return at == name_.size();
    if (failed_[from * (name_.size() + 1) + at]) return false;
    failed_[from * (name_.size() + 1) + at] = true;
    for (std::size_t field = 0; pattern_[from] == '{' && field < kNameFields.size(); ++field) {
      if (std::string_view(pattern_).substr(from).starts_with(kNameFields.at(field)))
        return field < kPositionField ? matches_number(field, from, at) : matches_text(field, from, at);
    }
    if (pattern_[from] == '*') return matches(from + 1, at) || (at < name_.size() && matches(from, at + 1));
    return at < name_.size() && (pattern_[from] == '?' || pattern_[from] == name_[at]) &&
           matches(from + 1, at + 1);
  }

  FieldTexts texts{};

 private:
  [[nodiscard]] bool splits_a_number(std::size_t at) const {
    return at > 0 && at < name_.size() && is_decimal_digit(name_[at - 1]) && is_decimal_digit(name_[at]);
  }

  /// Whether the field can be the name from `at` to `end`.
  bool takes(std::size_t field, std::size_t from, std::size_t at, std::size_t end) {
    const std::size_t next = from + kNameFields.at(field).size();
    const std::string text = as_written_.substr(at, end - at);
    if (field < kXField ? !matches(next, end) : !matches_rest_with(field, text, next, end)) return false;
    texts.at(field) = text;
    return true;
  }

  /// A field that stands twice means the same both times.
  bool matches_rest_with(std::size_t field, const std::string& text, std::size_t next, std::size_t end) {
    if (pattern_.find(kNameFields.at(field), next) == std::string::npos) return matches(next, end);
    FieldTexts known;
    known.at(field) = text;
    if (text.find('{') != std::string::npos) return false;
    const auto rest = match_name(filled_in(pattern_.substr(next), known), as_written_.substr(end), channels_);
    if (rest) texts = *rest;
    return rest.has_value();
  }

  bool matches_number(std::size_t field, std::size_t from, std::size_t at) {
    // After a star, a dash is a separator and a digit belongs to the number.
    const bool after_star = from > 0 && pattern_[from - 1] == '*';
    const bool is_signed = at < name_.size() && (name_[at] == '-' || name_[at] == '+');
    if (after_star && ((is_signed && (field == kLedField || field == kExposureField)) ||
                       (at > 0 && is_decimal_digit(name_[at - 1]))))
      return false;
    const std::size_t longest =
        std::min(name_.find_first_not_of("0123456789.", at + (is_signed ? 1 : 0)), name_.size());
    for (std::size_t end = longest; end > at; --end) {
      if (name_[end - 1] != '.' && parse_number(name_.substr(at, end - at)) && takes(field, from, at, end))
        return true;
    }
    return false;
  }

  /// The shortest text that fits.
  bool matches_text(std::size_t field, std::size_t from, std::size_t at) {
    for (std::size_t end = at + 1; end <= name_.size() && !splits_a_number(at); ++end) {
      if (splits_a_number(end)) continue;
      if (field == kChannelField &&
          std::ranges::find(channels_, plain_label(name_.substr(at, end - at))) == channels_.end())
        continue;
      if (takes(field, from, at, end)) return true;
    }
    return false;
  }

  std::string pattern_, name_;
  const std::string& as_written_;
  const std::vector<std::string>& channels_;
  std::vector<bool> failed_;
};

}  // namespace

bool has_field(const std::string& pattern, NameField field) {
  return lowercase(pattern).find(kNameFields.at(field)) != std::string::npos;
}

bool has_frame_fields(const std::string& pattern) {
  return std::ranges::any_of(std::array{kLedField, kRowField, kColField, kExposureField},
                             [&](NameField field) { return has_field(pattern, field); });
}

std::string filled_in(std::string pattern, const FieldTexts& texts) {
  for (std::size_t field = kXField; field < texts.size(); ++field) {
    const std::string& text = texts.at(field);
    for (std::size_t at = 0;
         !text.empty() && (at = lowercase(pattern).find(kNameFields.at(field), at)) != std::string::npos;
         at += text.size())
      pattern.replace(at, kNameFields.at(field).size(), text);
  }
  return pattern;
}

std::string plain_label(std::string_view label) {
  std::string plain;
  for (const char c : lowercase(trimmed(label))) {
    const std::size_t size = plain.size();
    if (is_decimal_digit(c) && plain.ends_with('0') && (size == 1 || !is_decimal_digit(plain[size - 2])))
      plain.pop_back();
    plain += c;
  }
  return plain;
}

std::optional<FieldTexts> match_name(const std::string& pattern, const std::string& name,
                                     const std::vector<std::string>& channels) {
  NameMatcher matcher(pattern, name, channels);
  return matcher.matches() ? std::optional(std::move(matcher.texts)) : std::nullopt;
}

}  // namespace arcfpm
