#include "silverback/cli/console.h"

#include <google/protobuf/util/json_util.h>

#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <system_error>

namespace silverback::cli {

int ReportStatus(const Status& status) {
  if (status.ok()) return kExitOk;
  fmt::print(stderr, "silverback: {}\n", MessageOf(status));
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ? kExitUnavailable
                                                                         : kExitFailure;
}

Status WriteOutput(std::string& text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    return Error(StatusCode::kInternal, "cannot write the output: {}",
                 std::generic_category().message(errno));
  }
  text.clear();
  return OkStatus();
}

Status WriteJson(const google::protobuf::Message& message) {
  google::protobuf::util::JsonPrintOptions options;
  options.add_whitespace = true;
  options.always_print_primitive_fields = true;
  options.preserve_proto_field_names = true;
  std::string text;
  if (const auto status = MessageToJsonString(message, &text, options); !status.ok()) {
    return Error(StatusCode::kInternal, "cannot print JSON: {}", status.ToString());
  }
  return WriteOutput(text);
}

std::string FormatCount(int64_t count) {
  std::string text = std::to_string(count);
  const size_t sign = count < 0 ? 1 : 0;
  for (size_t end = text.size(); end > 3 + sign; end -= 3) text.insert(end - 3, 1, ',');
  return text;
}

std::string FormatCount(int64_t count, std::string_view singular, std::string_view plural) {
  return fmt::format("{} {}", FormatCount(count), count == 1 ? singular : plural);
}

std::string FormatBytes(int64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  double size = static_cast<double>(bytes) / 1024;
  std::string_view prefixes = "KMGTPE";
  while (size >= 1024) {
    size /= 1024;
    prefixes.remove_prefix(1);
  }
  return fmt::format("{:.1f} {}iB", size, prefixes.front());
}

ProgressBar::ProgressBar() : enabled_(::isatty(STDERR_FILENO) != 0) {}

bool ProgressBar::IsDue() const {
  return enabled_ && std::chrono::steady_clock::now() >= next_draw_;
}

void ProgressBar::Draw(std::optional<double> fraction, std::string_view text) {
  constexpr size_t kWidth = 24;
  std::string line;
  if (fraction) {
    const std::string filled(static_cast<size_t>(*fraction * kWidth), '#');
    line = fmt::format("[{:.<{}}] {:3.0f}%  ", filled, kWidth, *fraction * 100);
  }
  line += text;
  // A line that wraps cannot be redrawn.
  winsize terminal{};
  const bool sized = ::ioctl(STDERR_FILENO, TIOCGWINSZ, &terminal) == 0 && terminal.ws_col > 0;
  fmt::print(stderr, "\r{:.{}}\x1b[K", line, (sized ? terminal.ws_col : 80) - 1);
  drawn_ = true;
  next_draw_ = std::chrono::steady_clock::now() + std::chrono::milliseconds(100);
}

void ProgressBar::Erase() {
  if (drawn_) std::fputs("\r\x1b[K", stderr);
  drawn_ = false;
}

}  // namespace silverback::cli
