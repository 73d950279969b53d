#include "alg/sip/headers.hpp"

#include <algorithm>

#include "alg/sip/fields.hpp"
#include "common/text.hpp"

namespace limen::alg::sip {
namespace {

auto named(std::string_view name) {
  return [name](const Header& header) { return iequals(header.name, name); };
}

}  // namespace

bool Headers::has(std::string_view name) const { return std::ranges::any_of(list_, named(name)); }

std::size_t Headers::count(std::string_view name) const {
  return std::ranges::count_if(list_, named(name));
}

std::string_view Headers::value(std::string_view name) const {
  const auto found = std::ranges::find_if(list_, named(name));
  return found == list_.end() ? std::string_view() : found->value;
}

std::optional<std::uint32_t> Headers::number(std::string_view name) const {
  return parse_number<std::uint32_t>(value(name));
}

std::vector<std::string_view> Headers::values(std::string_view name) const {
  std::vector<std::string_view> found;
  for (const Header& header : list_) {
    if (named(name)(header)) {
      found.emplace_back(header.value);
    }
  }
  return found;
}

std::vector<std::string> Headers::list(std::string_view name) const {
  std::vector<std::string> elements;
  for (const std::string_view field : values(name)) {
    for (const std::string_view element : split_list(field)) {
      elements.emplace_back(element);
    }
  }
  return elements;
}

bool Headers::lists(std::string_view name, std::string_view token) const {
  return std::ranges::any_of(list(name), [&](const auto& each) { return iequals(each, token); });
}

void Headers::add(std::string_view name, std::string value) {
  list_.push_back({std::string(name), std::move(value)});
}

void Headers::prepend(std::string_view name, std::string value) {
  list_.insert(list_.begin(), {std::string(name), std::move(value)});
}

void Headers::set(std::string_view name, std::string value) {
  remove(name);
  add(name, std::move(value));
}

void Headers::set_list(std::string_view name, const std::vector<std::string>& elements) {
  remove(name);
  auto at = list_.begin();
  for (const std::string& element : elements) {
    at = list_.insert(at, {std::string(name), element}) + 1;
  }
}

void Headers::remove(std::string_view name) { std::erase_if(list_, named(name)); }

void Headers::rewrite(std::string_view name, const Rewrite& change) {
  for (Header& header : list_) {
    if (named(name)(header)) {
      header.value = change(header.value);
    }
  }
  std::erase_if(list_, [&](const Header& each) { return each.value.empty() && named(name)(each); });
}

void Headers::rewrite_list(std::string_view name, const Rewrite& change) {
  rewrite(name, [&](std::string_view field) {
    std::vector<std::string> kept;
    bool changed = false;
    for (const std::string_view element : split_list(field)) {
      std::string result = change(element);
      changed = changed || result != element;
      if (!result.empty()) {
        kept.push_back(std::move(result));
      }
    }
    return changed ? join(kept, ", ") : std::string(field);
  });
}

}  // namespace limen::alg::sip
