#include "silverback/client/files/sample_file.h"

#include <absl/strings/escaping.h>

namespace silverback::client {

Status ReadSampleFile(LineReader& lines, const ReadOptions& options, SampleSink& sink) {
  SB_ASSIGN_OR_RETURN(const std::string_view start, lines.Peek());
  const size_t first = start.find_first_not_of(" \t\r\n");
  if (first == std::string_view::npos) return Invalid("{}: the file is empty", lines.name());
  if (start[first] == '[' && start.find('{') < start.find(',')) {
    return Invalid("{}: this is a JSON array; give one series a line, as `jq -c '.[]'` does",
                   lines.name());
  }
  if (start[first] != '{') return ReadCsv(lines, options, sink);
  if (!options.metric.empty()) {
    return Invalid("{}: JSON lines name their own series, so --metric does not apply",
                   lines.name());
  }
  return ReadJsonLines(lines, sink);
}

std::string Excerpt(std::string_view text) {
  constexpr size_t kLongest = 40;
  return absl::Utf8SafeCHexEscape(std::string(text.substr(0, kLongest))) +
         (text.size() > kLongest ? "..." : "");
}

}  // namespace silverback::client
