// The server's own log. Only logging.cc includes spdlog, which takes long to compile.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

namespace silverback {

enum class Severity : uint8_t { kDebug, kInfo, kWarning, kError, kCritical };

// Sends the log to standard error, and drops the lines below `level`, which is a name of spdlog's.
void SetUpLogging(const std::string& level);

void LogLine(Severity severity, std::string_view line);

template <typename... Args>
void Log(Severity severity, fmt::format_string<Args...> format, Args&&... args) {
  LogLine(severity, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace silverback
