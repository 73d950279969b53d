#pragma once

#include <charconv>
#include <concepts>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace limen {

// All of these are ASCII only, whatever the locale.
[[nodiscard]] bool istarts_with(std::string_view text, std::string_view prefix);
[[nodiscard]] inline bool iequals(std::string_view a, std::string_view b) {
  return a.size() == b.size() && istarts_with(a, b);
}
[[nodiscard]] std::string to_lower(std::string_view text);
[[nodiscard]] std::string_view trim(std::string_view text);

// What precedes the first of `kStops`, or else all. find_first_of makes a call for each character.
template <char... kStops>
[[nodiscard]] std::string_view up_to(std::string_view text) {
  std::size_t size = 0;
  while (size < text.size() && ((text[size] != kStops) && ...)) {
    ++size;
  }
  return text.substr(0, size);
}
// Quick where `wanted` is rare.
[[nodiscard]] std::size_t count_of(char wanted, std::string_view text);

// The trimmed pieces between separators, empty ones included.
[[nodiscard]] std::vector<std::string_view> split(std::string_view text, char separator);
[[nodiscard]] std::string join(std::span<const std::string> pieces, std::string_view separator);

[[nodiscard]] std::string to_hex(std::span<const std::uint8_t> bytes);
// Two hexadecimal digits and nothing else.
[[nodiscard]] std::optional<std::uint8_t> parse_hex_byte(std::string_view text);

// A peer's text as one line of well-formed UTF-8: other bytes, and invisible ones, become \xNN.
[[nodiscard]] std::string printable(std::string_view text);

// Decimal digits and nothing else, within the type's range.
template <std::unsigned_integral Number>
[[nodiscard]] std::optional<Number> parse_number(std::string_view text) {
  Number value{};
  const char* const end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(std::to_address(text.begin()), end, value);
  if (error != std::errc{} || stop != end) {
    return std::nullopt;
  }
  return value;
}

}  // namespace limen
