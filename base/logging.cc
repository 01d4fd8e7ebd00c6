#include "silverback/base/logging.h"

#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>

#include <algorithm>

namespace silverback {
namespace {

// Returns the length of the control character or line separator that `text` starts with, or 0.
size_t ControlLength(std::string_view text) {
  const auto byte = [&](size_t i) { return i < text.size() ? static_cast<uint8_t>(text[i]) : 0; };
  if (byte(0) < 0x20 || byte(0) == 0x7f) return 1;
  if (byte(0) == 0xc2 && byte(1) >= 0x80 && byte(1) < 0xa0) return 2;
  return text.starts_with("\u2028") || text.starts_with("\u2029") ? 3 : 0;
}

// A line may quote a client, who must not be able to start another line or to drive a terminal.
std::string EscapeControls(std::string_view text) {
  std::string plain;
  while (!text.empty()) {
    const size_t length = ControlLength(text);
    if (length == 0) plain += text[0];
    for (const char c : text.substr(0, length))
      plain += fmt::format("\\x{:02x}", static_cast<uint8_t>(c));
    text.remove_prefix(std::max<size_t>(length, 1));
  }
  return plain;
}

}  // namespace

void SetUpLogging(const std::string& level) {
  auto sink = std::make_shared<spdlog::sinks::stderr_color_sink_mt>();
  spdlog::set_default_logger(std::make_shared<spdlog::logger>("silverback", std::move(sink)));
  spdlog::set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %^%l%$ %v", spdlog::pattern_time_type::utc);
  spdlog::set_level(spdlog::level::from_str(level));
}

void LogLine(Severity severity, std::string_view line) {
  constexpr spdlog::level::level_enum kLevels[] = {spdlog::level::debug, spdlog::level::info,
                                                   spdlog::level::warn, spdlog::level::err,
                                                   spdlog::level::critical};
  spdlog::logger& logger = *spdlog::default_logger_raw();
  const spdlog::level::level_enum level = kLevels[static_cast<size_t>(severity)];
  if (!logger.should_log(level)) return;
  const std::string plain = EscapeControls(line);
  logger.log(level, spdlog::string_view_t(plain.data(), plain.size()));
}

}  // namespace silverback
