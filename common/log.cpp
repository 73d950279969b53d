#include "common/log.hpp"

#include <array>
#include <atomic>
#include <memory>

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "common/json.hpp"
#include "common/text.hpp"

namespace limen::log {
namespace {

constexpr std::size_t kLongestField = 256;

std::atomic<Format> current_format = Format::kText;

spdlog::level::level_enum translate(Level level) {
  constexpr std::array kLevels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn,
                               spdlog::level::err};
  return kLevels.at(static_cast<std::size_t>(level));
}

const char* pattern_of(Format format) {
  return format == Format::kJson ? R"({"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l",%v})"
                                 : "%Y-%m-%dT%H:%M:%S.%eZ %l %v";
}

spdlog::logger& logger() {
  static spdlog::logger instance = [] {
    spdlog::logger created("limen", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    created.set_pattern(pattern_of(Format::kText), spdlog::pattern_time_type::utc);
    return created;
  }();
  return instance;
}

std::string line_of(const Subject& subject, std::string_view message) {
  const bool json = current_format == Format::kJson;
  std::string line = json ? "\"message\":" + json_string(message) : printable(message);
  const auto add = [&](std::string_view name, std::string_view whole) {
    if (const std::string_view value = whole.substr(0, kLongestField); !value.empty()) {
      line += json ? fmt::format(",\"{}\":{}", name, json_string(value))
                   : fmt::format(" {}={}", name, printable(value));
    }
  };
  add("call_id", subject.call_id);
  // As a string, since many readers of JSON round a number of 64 bits.
  add("context", subject.context == 0 ? "" : std::to_string(subject.context));
  add("gateway", subject.gateway);
  add("alg_id", subject.alg_id);
  return line;
}

}  // namespace

void set_level(Level level) { logger().set_level(translate(level)); }

void set_format(Format format) {
  current_format = format;
  logger().set_pattern(pattern_of(format), spdlog::pattern_time_type::utc);
}

bool is_enabled(Level level) { return logger().should_log(translate(level)); }

void write(Level level, const Subject& subject, fmt::string_view text, fmt::format_args arguments) {
  if (is_enabled(level)) {
    const std::string line = line_of(subject, fmt::vformat(text, arguments));
    logger().log(translate(level), spdlog::string_view_t(line));
  }
}

}  // namespace limen::log
