#pragma once

#include <cstdint>
#include <string_view>

#include <fmt/core.h>

// One line for each event, on standard error, from any thread. Never for each media packet.
namespace limen::log {

enum class Level { kDebug, kInfo, kWarning, kError };
enum class Format { kText, kJson };

void set_level(Level level);
void set_format(Format format);
[[nodiscard]] bool is_enabled(Level level);

// What a line is about, as fields that both programs name alike. Empty ones are left out.
struct Subject {
  std::string_view call_id;
  std::uint64_t context = 0;
  std::string_view gateway;
  std::string_view alg_id;
};

// Escapes control characters, so arguments may hold a peer's text.
void write(Level level, const Subject& subject, fmt::string_view text, fmt::format_args arguments);

template <Level kLevel>
struct Writer {
  template <typename... Args>
  void operator()(fmt::format_string<const Args&...> text, const Args&... args) const {
    write(kLevel, {}, text, fmt::make_format_args(args...));
  }

  template <typename... Args>
  void operator()(const Subject& subject, fmt::format_string<const Args&...> text,
                  const Args&... args) const {
    write(kLevel, subject, text, fmt::make_format_args(args...));
  }
};

// log::info("{} is up", name), or log::info({.call_id = id}, "ended by {}", side).
inline constexpr Writer<Level::kDebug> debug;
inline constexpr Writer<Level::kInfo> info;
inline constexpr Writer<Level::kWarning> warning;
inline constexpr Writer<Level::kError> error;

}  // namespace limen::log
