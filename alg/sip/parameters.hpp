#pragma once

#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "common/text.hpp"

namespace limen::alg::sip {

struct Parameter {
  std::string name;
  std::string value;  // As written, quotes included. Empty for a bare name.
};

// The `name=value` pairs of a header or a URI, in order. Names compare without case.
class Parameters {
 public:
  Parameters() = default;
  Parameters(std::initializer_list<Parameter> list) : list_(list) {}

  [[nodiscard]] std::optional<std::string_view> find(std::string_view name) const {
    for (const Parameter& parameter : list_) {
      if (iequals(parameter.name, name)) {
        return parameter.value;
      }
    }
    return std::nullopt;
  }
  [[nodiscard]] bool has(std::string_view name) const { return find(name).has_value(); }

  void add(std::string name, std::string value = {}) {
    list_.push_back({std::move(name), std::move(value)});
  }
  void remove(std::string_view name) {
    std::erase_if(list_, [&](const Parameter& each) { return iequals(each.name, name); });
  }
  void set(std::string name, std::string value) {
    remove(name);
    add(std::move(name), std::move(value));
  }

  // Each parameter with `separator` before it.
  [[nodiscard]] std::string text(std::string_view separator = ";") const {
    std::string text;
    append_to(text, separator);
    return text;
  }
  void append_to(std::string& text, std::string_view separator = ";") const {
    for (const auto& [name, value] : list_) {
      text.append(separator).append(name).append(value.empty() ? "" : "=").append(value);
    }
  }

  [[nodiscard]] auto begin() const { return list_.begin(); }
  [[nodiscard]] auto end() const { return list_.end(); }
  [[nodiscard]] std::size_t size() const { return list_.size(); }

 private:
  std::vector<Parameter> list_;
};

}  // namespace limen::alg::sip
