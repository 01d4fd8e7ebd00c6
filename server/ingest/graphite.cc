#include "silverback/server/ingest/graphite.h"

#include <algorithm>
#include <cmath>

#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::server {
namespace {

// Removes and returns the text before the first of `ends`, and removes that character too.
std::string_view TakeUntil(std::string_view& text, std::string_view ends) {
  const std::string_view taken = text.substr(0, text.find_first_of(ends));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

std::string_view TakeGraphiteField(std::string_view& line) {
  constexpr std::string_view kBlanks = " \t\r";
  line.remove_prefix(std::min(line.find_first_not_of(kBlanks), line.size()));
  return TakeUntil(line, kBlanks);
}

// Returns InvalidArgument if the line is malformed.
Status ParseGraphiteLine(std::string_view line, int64_t now_ms, std::vector<storage::Label>& labels,
                         ParsedRequest& parsed) {
  std::string_view path = TakeGraphiteField(line);
  if (path.empty()) return OkStatus();
  const std::optional<double> value = formats::ParseValue(TakeGraphiteField(line));
  const std::string_view seconds = TakeGraphiteField(line);
  const bool is_now = seconds.empty() || seconds == "-1" || seconds == "N";
  const auto time = is_now ? formats::ParsedTime{now_ms}
                           : formats::ParseUnixTime(seconds, formats::TimeUnit::kSeconds);
  if (!value || !time || !TakeGraphiteField(line).empty())
    return Invalid("is not PATH VALUE SECONDS");

  labels.assign({{storage::kNameLabel, TakeUntil(path, ";")}});
  while (!path.empty()) {
    const std::string_view tag = TakeUntil(path, ";");
    const size_t mark = tag.find('=');
    if (mark == 0 || mark == std::string_view::npos)
      return Invalid("has a tag that is not NAME=VALUE");
    labels.push_back({tag.substr(0, mark), tag.substr(mark + 1)});
  }
  // A NaN means "no value", as for collectd's first rate of a counter. Carbon skips it too.
  if (std::isnan(*value)) {
    parsed.Count(LossyConversion::kNanSkipped);
    return OkStatus();
  }
  if (time->truncated) parsed.Count(LossyConversion::kTimeTruncated);
  return parsed.Add(labels, time->ms, *value);
}

}  // namespace

Status ParseGraphiteLines(std::string_view text, int64_t now_ms, ParsedRequest& parsed) {
  parsed.time_unit_ns = 1'000'000'000;
  std::vector<storage::Label> labels;
  while (!text.empty()) {
    const std::string_view line = TakeUntil(text, "\n");
    const Status status = ParseGraphiteLine(line, now_ms, labels, parsed);
    if (!absl::IsInvalidArgument(status)) {
      SB_RETURN_IF_ERROR(status);
      continue;
    }
    parsed.batch.refusals.Add(storage::RefusalReason::kMalformed, 1, [&] {
      return fmt::format("the line '{}' {}", formats::Snippet(line), MessageOf(status));
    });
  }
  return OkStatus();
}

}  // namespace silverback::server
