#include "common/json.hpp"

#include "common/text.hpp"

namespace limen {

std::string json_string(std::string_view text) {
  const std::string line = printable(text);
  std::string quoted;
  quoted.reserve(line.size() + 2);
  quoted += '"';
  for (std::string_view rest = line; !rest.empty();) {
    const std::string_view plain = up_to<'"', '\\'>(rest);
    quoted += plain;
    rest.remove_prefix(plain.size());
    if (!rest.empty()) {
      quoted += {'\\', rest.front()};
      rest.remove_prefix(1);
    }
  }
  quoted += '"';
  return quoted;
}

}  // namespace limen
