// Output and exit codes, which all commands share.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "silverback/base/status.h"

namespace google::protobuf {
class Message;
}

namespace silverback::cli {

inline constexpr int kExitOk = 0;
inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;
inline constexpr int kExitUnavailable = 3;

inline constexpr const char* kExitCodeHelp =
    "Exit codes: 0 success; 1 failure, or some input was skipped or refused;\n"
    "2 a wrong command line; 3 the server did not answer.";

// Prints `status` to standard error unless it is OK, and returns the exit code for it.
int ReportStatus(const Status& status);

// Writes to standard output, and clears `text`.
Status WriteOutput(std::string& text);
// Writes the message to standard output in Protobuf's JSON form.
Status WriteJson(const google::protobuf::Message& message);

// Returns text such as "1,234,567".
std::string FormatCount(int64_t count);
// Returns text such as "1 sample" or "1,234 samples".
std::string FormatCount(int64_t count, std::string_view singular, std::string_view plural);
// Returns text such as "1.2 MiB".
std::string FormatBytes(int64_t bytes);

// One line on standard error that is redrawn in place. It prints nothing unless standard error is a
// terminal.
class ProgressBar {
 public:
  ProgressBar();
  ~ProgressBar() { Erase(); }

  // True at most ten times a second, so that a caller can skip preparing a Draw.
  bool IsDue() const;
  void Draw(std::optional<double> fraction, std::string_view text);
  // Call it before printing anything else.
  void Erase();

 private:
  const bool enabled_;
  bool drawn_ = false;
  std::chrono::steady_clock::time_point next_draw_;
};

}  // namespace silverback::cli
