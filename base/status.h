// Helpers around absl::Status, the error type of the whole project.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>
#include <fmt/core.h>

#include <string>
#include <string_view>
#include <utility>

namespace silverback {

using absl::OkStatus;
using absl::Status;
using absl::StatusCode;
using absl::StatusOr;

template <typename... Args>
Status Error(StatusCode code, fmt::format_string<Args...> format, Args&&... args) {
  return {code, fmt::format(format, std::forward<Args>(args)...)};
}

// Returns InvalidArgument: the caller's input is at fault.
template <typename... Args>
Status Invalid(fmt::format_string<Args...> format, Args&&... args) {
  return Error(StatusCode::kInvalidArgument, format, std::forward<Args>(args)...);
}

// Returns DataLoss: stored or encoded bytes are not what was written.
template <typename... Args>
Status Corrupt(fmt::format_string<Args...> format, Args&&... args) {
  return Error(StatusCode::kDataLoss, format, std::forward<Args>(args)...);
}

inline std::string_view MessageOf(const Status& status) {
  return {status.message().data(), status.message().size()};
}

// Puts "context: " before an error's message. OK stays OK.
inline Status WithContext(const Status& status, std::string_view context) {
  return status.ok() ? status : Error(status.code(), "{}: {}", context, MessageOf(status));
}

}  // namespace silverback

#define SB_RETURN_IF_ERROR(expression)                                              \
  do {                                                                              \
    if (::absl::Status sb_status = (expression); !sb_status.ok()) return sb_status; \
  } while (false)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define SB_JOIN_EXPANDED(a, b) a##b
#define SB_JOIN(a, b) SB_JOIN_EXPANDED(a, b)
#define SB_ASSIGN_OR_RETURN(target, expression)                                         \
  auto SB_JOIN(sb_result, __LINE__) = (expression);                                     \
  if (!SB_JOIN(sb_result, __LINE__).ok()) return SB_JOIN(sb_result, __LINE__).status(); \
  target = *std::move(SB_JOIN(sb_result, __LINE__))
// NOLINTEND(bugprone-macro-parentheses)
