#include "silverback/server/ingest/influx.h"

#include <algorithm>
#include <charconv>

#include "silverback/formats/influx_line.h"
#include "silverback/formats/sample_file.h"

namespace silverback::server {
namespace {

// One unit of a precision lasts `ms` / `parts` milliseconds.
struct Precision {
  std::string_view name;
  int64_t ms;
  int64_t parts;
};
constexpr Precision kPrecisions[] = {{"", 1, 1'000'000}, {"n", 1, 1'000'000}, {"ns", 1, 1'000'000},
                                     {"u", 1, 1000},     {"us", 1, 1000},     {"ms", 1, 1},
                                     {"s", 1000, 1},     {"m", 60'000, 1},    {"h", 3'600'000, 1}};

StatusOr<int64_t> TimeOf(std::string_view text, const Precision& precision, ParsedRequest& parsed) {
  int64_t count = 0;
  if (std::from_chars(text.begin(), text.end(), count).ec != std::errc() ||
      __builtin_mul_overflow(count, precision.ms, &count)) {
    return Invalid("the time {} is out of range", formats::Snippet(text));
  }
  const int64_t rest = count % precision.parts;
  if (rest != 0) parsed.Count(LossyConversion::kTimeTruncated);
  return count / precision.parts - (rest < 0 ? 1 : 0);
}

}  // namespace

Status ParseInfluxLines(std::string_view text, std::string_view precision, int64_t now_ms,
                        ParsedRequest& parsed) {
  const auto* unit = std::ranges::find(kPrecisions, precision, &Precision::name);
  if (unit == std::end(kPrecisions))
    return Invalid("the precision must be ns, us, ms, s, m or h, not '{}'",
                   formats::Snippet(precision));
  formats::InfluxPoint point;
  std::vector<storage::Label> labels;
  for (std::string_view rest = text; !rest.empty();) {
    const std::string_view before = text.substr(0, text.size() - rest.size());
    const Status taken = TakeInfluxPoint(rest, point);
    const StatusOr<int64_t> time = !taken.ok()          ? taken
                                   : point.time.empty() ? StatusOr<int64_t>(now_ms)
                                                        : TimeOf(point.time, *unit, parsed);
    if (!time.ok()) {
      parsed.batch.refusals.Add(storage::RefusalReason::kMalformed, 1, [&] {
        return fmt::format("unable to parse line {}: {}", std::ranges::count(before, '\n') + 1,
                           MessageOf(time.status()));
      });
      continue;
    }
    parsed.Count(LossyConversion::kStringFieldSkipped, point.string_fields);
    parsed.Count(LossyConversion::kIntegerRounded, point.rounded_integers);
    for (const auto& [name, value] : point.fields) {
      labels.assign({{storage::kNameLabel, name}});
      for (const auto& [tag, tag_value] : point.tags) labels.push_back({tag, tag_value});
      SB_RETURN_IF_ERROR(parsed.Add(labels, *time, value));
    }
  }
  return OkStatus();
}

}  // namespace silverback::server
