#include "common/text.hpp"

#include <algorithm>

#include "common/unicode.hpp"

namespace limen {
namespace {

char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

bool is_space(char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; }

void append_hex(std::string& text, std::uint8_t byte) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  text += kDigits[byte >> 4];
  text += kDigits[byte & 0xf];
}

}  // namespace

bool istarts_with(std::string_view text, std::string_view prefix) {
  return std::ranges::equal(text.substr(0, prefix.size()), prefix,
                            [](char x, char y) { return x == y || lower(x) == lower(y); });
}

std::string to_lower(std::string_view text) {
  std::string result(text);
  std::ranges::transform(result, result.begin(), lower);
  return result;
}

std::string_view trim(std::string_view text) {
  while (!text.empty() && is_space(text.front())) {
    text.remove_prefix(1);
  }
  while (!text.empty() && is_space(text.back())) {
    text.remove_suffix(1);
  }
  return text;
}

std::size_t count_of(char wanted, std::string_view text) {
  std::size_t count = 0;
  for (auto at = text.find(wanted); at != std::string_view::npos; at = text.find(wanted, at + 1)) {
    ++count;
  }
  return count;
}

std::vector<std::string_view> split(std::string_view text, char separator) {
  std::vector<std::string_view> pieces;
  pieces.reserve(count_of(separator, text) + 1);
  for (;;) {
    const auto end = text.find(separator);
    pieces.push_back(trim(text.substr(0, end)));
    if (end == std::string_view::npos) {
      return pieces;
    }
    text.remove_prefix(end + 1);
  }
}

std::string join(std::span<const std::string> pieces, std::string_view separator) {
  std::string text;
  for (const std::string& piece : pieces) {
    if (&piece != pieces.data()) {
      text += separator;
    }
    text += piece;
  }
  return text;
}

std::string to_hex(std::span<const std::uint8_t> bytes) {
  std::string text;
  text.reserve(2 * bytes.size());
  for (const std::uint8_t byte : bytes) {
    append_hex(text, byte);
  }
  return text;
}

std::optional<std::uint8_t> parse_hex_byte(std::string_view text) {
  std::uint8_t byte = 0;
  const char* const end = std::to_address(text.end());
  if (text.size() != 2 ||
      std::from_chars(std::to_address(text.begin()), end, byte, 16).ptr != end) {
    return std::nullopt;
  }
  return byte;
}

std::string printable(std::string_view text) {
  const auto* const plain = std::ranges::find_if(text, [](char c) { return c < ' ' || c > '~'; });
  std::string result(text.begin(), plain);
  text.remove_prefix(result.size());
  while (!text.empty()) {
    const std::string_view rest = text;
    const auto character = take_character(text);
    const std::string_view bytes = rest.substr(0, rest.size() - text.size());
    if (character && !is_invisible(*character)) {
      result += bytes;
      continue;
    }
    for (const char byte : bytes) {
      result += "\\x";
      append_hex(result, static_cast<std::uint8_t>(byte));
    }
  }
  return result;
}

}  // namespace limen
