#include "alg/sip/fields.hpp"

#include <algorithm>

#include "common/json.hpp"

namespace limen::alg::sip {

std::string Uri::number() const {
  std::string digits = user.substr(0, user.find(';'));
  std::erase_if(digits, [](char c) { return c == '-' || c == '.' || c == '(' || c == ')'; });
  return digits;
}

std::string Uri::identity() const {
  // Only a global number means the same in every context (RFC 3966 5.1.4).
  const bool telephone = scheme == "tel" || iequals(parameters.find("user").value_or(""), "phone");
  if (telephone && user.starts_with('+')) {
    return "tel:" + number();
  }
  if (!is_sip()) {
    return text;
  }
  return "sip:" + user + '@' + to_lower(host) + (port == 0 ? "" : ':' + std::to_string(port));
}

bool Uri::equivalent(const Uri& other) const {
  const auto agrees = [&](const Parameter& mine) {
    return iequals(mine.value, other.parameters.find(mine.name).value_or(mine.value));
  };
  const auto in_both_or_neither = [&](std::string_view name) {
    return parameters.has(name) == other.parameters.has(name);
  };
  constexpr std::array<std::string_view, 5> kBinding{"transport", "user", "maddr", "ttl", "method"};
  return identity() == other.identity() && std::ranges::all_of(parameters, agrees) &&
         std::ranges::all_of(kBinding, in_both_or_neither);
}

std::string NameAddr::text() const {
  return display_name + (display_name.empty() ? "<" : " <") + uri.text + '>';
}

std::string Via::text() const {
  std::string text;
  append_to(text);
  return text;
}

void Via::append_to(std::string& text) const {
  (text += protocol) += ' ';
  text += host;
  if (port != 0) {
    (text += ':') += std::to_string(port);
  }
  parameters.append_to(text);
}

// Sofia lets the number wrap, and refuses some tokens as a method.
std::optional<CSeq> CSeq::parse(std::string_view text) {
  const std::string_view digits = up_to<' ', '\t'>(text);
  const std::string_view method = trim(text.substr(digits.size()));
  const auto number = parse_number<std::uint32_t>(digits);
  return number && is_token(method) ? std::optional(CSeq{*number, std::string(method)})
                                    : std::nullopt;
}

std::string Authentication::get(std::string_view name) const {
  return unquote(parameters.find(name).value_or(""));
}

std::string Authentication::text() const {
  const std::string list = parameters.text(", ");
  return list.empty() ? scheme : scheme + list.substr(1);
}

bool is_token(std::string_view text) {
  constexpr std::string_view kMarks = "-.!%*_+`'~";
  return !text.empty() && std::ranges::all_of(text, [&](char c) {
    return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
           kMarks.find(c) != std::string_view::npos;
  });
}

std::vector<std::string_view> split_list(std::string_view text, char separator) {
  std::vector<std::string_view> elements;
  std::size_t start = 0;
  const auto cut = [&](std::size_t end) {
    if (const auto element = trim(text.substr(start, end - start)); !element.empty()) {
      elements.push_back(element);
    }
    start = end + 1;
  };
  char closing = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    const char c = text[i];
    if (closing == '"' && c == '\\') {
      ++i;
    } else if (closing != 0) {
      closing = c == closing ? '\0' : closing;
    } else if (c == '"' || c == '<') {
      closing = c == '<' ? '>' : '"';
    } else if (c == separator) {
      cut(i);
    }
  }
  cut(text.size());
  return elements;
}

// Once the text is printable, a quoted-string needs the very escapes that JSON does.
std::string quote(std::string_view text) { return json_string(text); }

std::string unquote(std::string_view text) {
  if (text.size() < 2 || text.front() != '"' || text.back() != '"') {
    return std::string(text);
  }
  std::string plain;
  for (std::size_t i = 1; i + 1 < text.size(); ++i) {
    i += text[i] == '\\' ? 1 : 0;
    plain += text[i];
  }
  return plain;
}

}  // namespace limen::alg::sip
