#include "silverback/server/ingest/influx.h"

#include <algorithm>
#include <charconv>

#include "silverback/formats/influx_line.h"
#include "silverback/formats/sample_file.h"

namespace silverback::server {
namespace {

struct Precision {
  std::string_view name;
  int64_t unit_ns;
};
constexpr int64_t kNsPerMs = 1'000'000;
constexpr int64_t kNsPerSecond = 1000 * kNsPerMs;
constexpr int64_t kUnitBySize = 0;
constexpr Precision kPrecisions[] = {{"", 1},
                                     {"n", 1},
                                     {"ns", 1},
                                     {"nanosecond", 1},
                                     {"u", 1000},
                                     {"us", 1000},
                                     {"microsecond", 1000},
                                     {"ms", kNsPerMs},
                                     {"millisecond", kNsPerMs},
                                     {"s", kNsPerSecond},
                                     {"second", kNsPerSecond},
                                     {"m", 60 * kNsPerSecond},
                                     {"h", 3600 * kNsPerSecond},
                                     {"auto", kUnitBySize}};

// As InfluxDB 3 does, this picks the coarsest unit that puts the time before the year 2128.
int64_t UnitBySize(int64_t count) {
  int64_t unit_ns = kNsPerSecond;
  for (int64_t bound = 5'000'000'000; unit_ns > 1 && (count >= bound || count <= -bound);
       bound *= 1000)
    unit_ns /= 1000;
  return unit_ns;
}

StatusOr<int64_t> TimeOf(std::string_view text, int64_t unit_ns, ParsedRequest& parsed) {
  int64_t count = 0;
  const bool fits = std::from_chars(text.begin(), text.end(), count).ec == std::errc();
  if (unit_ns == kUnitBySize) unit_ns = UnitBySize(count);
  if (!fits || (unit_ns >= kNsPerMs && __builtin_mul_overflow(count, unit_ns / kNsPerMs, &count)))
    return Invalid("the time {} is out of range", formats::Snippet(text));
  if (unit_ns >= kNsPerMs) return count;
  const int64_t units_per_ms = unit_ns == 1 ? kNsPerMs : 1000;
  const int64_t rest = count % units_per_ms;
  if (rest != 0) parsed.Count(LossyConversion::kTimeTruncated);
  return count / units_per_ms - (rest < 0 ? 1 : 0);
}

// Lets consecutive lines of one series, as a backfill sends them, share a run and a key.
void JoinLastRuns(storage::WriteBatch& batch) {
  if (batch.runs.size() < 2) return;
  storage::WriteBatch::Run& previous = batch.runs[batch.runs.size() - 2];
  if (previous.key != batch.runs.back().key) return;
  previous.end = batch.runs.back().end;
  batch.runs.pop_back();
  batch.owned_keys.pop_back();
}

}  // namespace

Status ParseInfluxLines(std::string_view text, std::string_view precision, int64_t now_ms,
                        ParsedRequest& parsed) {
  const auto* unit = std::ranges::find(kPrecisions, precision, &Precision::name);
  if (unit == std::end(kPrecisions))
    return Invalid(
        "the precision must be ns, us, ms, s, m, h, auto, nanosecond, microsecond, millisecond or "
        "second, not '{}'",
        formats::Snippet(precision));
  parsed.time_unit_ns = unit->unit_ns == kUnitBySize ? kNsPerSecond : unit->unit_ns;
  formats::InfluxPoint point;
  std::vector<storage::Label> labels;
  for (std::string_view rest = text; !rest.empty();) {
    const std::string_view before = text.substr(0, text.size() - rest.size());
    const Status taken = TakeInfluxPoint(rest, point);
    const StatusOr<int64_t> time = !taken.ok()          ? taken
                                   : point.time.empty() ? StatusOr<int64_t>(now_ms)
                                                        : TimeOf(point.time, unit->unit_ns, parsed);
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
      JoinLastRuns(parsed.batch);
    }
  }
  return OkStatus();
}

}  // namespace silverback::server
