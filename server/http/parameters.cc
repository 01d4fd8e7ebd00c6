#include "silverback/server/http/parameters.h"

#include <absl/strings/match.h>
#include <absl/time/time.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "silverback/base/duration.h"
#include "silverback/query/number_text.h"
#include "silverback/query/selector_parser.h"
#include "silverback/query/windows/grid.h"

namespace silverback::server {
namespace {

constexpr size_t kMaxParameters = 1000;

template <typename Number>
std::optional<Number> ParseWhole(std::string_view text, int base) {
  Number number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, base);
  return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

// Clients ask for all of time with a number beyond the range of milliseconds, so that is clamped.
int64_t ToMilliseconds(double seconds) {
  if (std::abs(seconds) < 9e15) return std::llround(seconds * 1000);
  return seconds < 0 ? kMinTime : kMaxTime;
}

Status Malformed(std::string_view name, std::string_view text, std::string_view wanted) {
  return Invalid("the parameter {} must be {}, not '{}'", name, wanted, text.substr(0, 80));
}

}  // namespace

StatusOr<Parameters> Parameters::Of(const HttpRequest& request) {
  Parameters parameters;
  const std::string type(request.Header("content-type"));
  if (absl::StartsWithIgnoreCase(type, "application/x-www-form-urlencoded")) {
    SB_RETURN_IF_ERROR(parameters.Add(request.body));
  } else if (!request.body.empty()) {
    return Invalid("the body must be application/x-www-form-urlencoded, not '{}'", type);
  }
  SB_RETURN_IF_ERROR(parameters.Add(request.query));
  return parameters;
}

StatusOr<Parameters> Parameters::OfUrl(const HttpRequest& request) {
  Parameters parameters;
  SB_RETURN_IF_ERROR(parameters.Add(request.query));
  return parameters;
}

Status Parameters::Add(std::string_view form) {
  while (!form.empty()) {
    if (entries_.size() == kMaxParameters) {
      return Invalid("the request has over {} parameters", kMaxParameters);
    }
    std::string pair(form.substr(0, form.find('&')));
    form.remove_prefix(std::min(pair.size() + 1, form.size()));
    std::ranges::replace(pair, '+', ' ');
    const size_t mark = std::min(pair.find('='), pair.size());
    auto& [name, value] = entries_.emplace_back();
    SB_ASSIGN_OR_RETURN(name, PercentDecode(std::string_view(pair).substr(0, mark)));
    SB_ASSIGN_OR_RETURN(
        value, PercentDecode(std::string_view(pair).substr(std::min(mark + 1, pair.size()))));
  }
  return OkStatus();
}

std::string_view Parameters::Text(std::string_view name) const {
  for (const auto& [found, value] : entries_) {
    if (found == name) return value;
  }
  return {};
}

std::vector<std::string_view> Parameters::Texts(std::string_view name) const {
  std::vector<std::string_view> values;
  for (const auto& [found, value] : entries_) {
    if (found == name && !value.empty()) values.emplace_back(value);
  }
  return values;
}

bool Parameters::IsBlank(std::string_view name) const {
  return std::ranges::count(entries_, std::pair(std::string(name), std::string())) > 0;
}

StatusOr<std::string> Parameters::RequiredText(std::string_view name) const {
  if (Text(name).empty()) return Invalid("the parameter {} is required", name);
  return std::string(Text(name));
}

StatusOr<int64_t> Parameters::Time(std::string_view name, std::optional<int64_t> fallback) const {
  if (fallback && Text(name).empty()) return *fallback;
  SB_ASSIGN_OR_RETURN(const std::string text, RequiredText(name));
  const std::optional<double> seconds = query::ParseFloat(text);
  if (seconds && std::isfinite(*seconds)) return ToMilliseconds(*seconds);
  absl::Time time;
  if (absl::ParseTime(absl::RFC3339_full, text, &time, nullptr)) return absl::ToUnixMillis(time);
  return Malformed(name, text, "Unix seconds or a time such as 2024-05-01T12:00:00Z");
}

StatusOr<TimeRange> Parameters::Range(TimeRange fallback) const {
  SB_ASSIGN_OR_RETURN(const int64_t start, Time("start", fallback.first));
  SB_ASSIGN_OR_RETURN(const int64_t end, Time("end", fallback.last));
  if (start > end) return Invalid("the range is reversed: its start is after its end");
  return TimeRange{start, end};
}

StatusOr<std::optional<int64_t>> Parameters::Duration(std::string_view name) const {
  const std::string_view text = Text(name);
  if (text.empty()) return std::nullopt;
  const std::optional<double> seconds = query::ParseFloat(text);
  const std::optional<int64_t> ms =
      seconds && *seconds > 0 ? ToMilliseconds(*seconds) : ParseDuration(text);
  if (ms && *ms > 0 && *ms <= kLongestDuration) return ms;
  return Malformed(name, text, "seconds or a duration such as 1h30m, from 1ms to 292y");
}

StatusOr<bool> Parameters::Flag(std::string_view name) const {
  const std::string_view text = Text(name);
  if (text == "true" || text == "1") return true;
  if (text.empty() || text == "false" || text == "0") return false;
  return Invalid("the parameter {} must be true or false", name);
}

StatusOr<size_t> Parameters::Limit(size_t fallback) const {
  if (Text("limit").empty()) return fallback;
  const std::optional<size_t> limit = ParseWhole<size_t>(Text("limit"), 10);
  if (!limit) return Malformed("limit", Text("limit"), "a count");
  return *limit == 0 ? SIZE_MAX : *limit;
}

StatusOr<std::vector<storage::Selector>> Parameters::Selectors() const {
  std::vector<storage::Selector> selectors;
  size_t bytes = 0;
  storage::RegexQuota regexes;
  for (const auto& [name, value] : entries_) {
    if (name != "match[]" || value.empty()) continue;
    SB_RETURN_IF_ERROR(query::CheckQueryLength(bytes += value.size()));
    SB_ASSIGN_OR_RETURN(selectors.emplace_back(), query::ParseSelector(value));
    for (const storage::Matcher& matcher : selectors.back())
      SB_RETURN_IF_ERROR(regexes.Charge(matcher));
  }
  return selectors;
}

StatusOr<std::string> PercentDecode(std::string_view text) {
  std::string out;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '%') {
      out += text[i];
      continue;
    }
    const std::string_view digits = text.substr(i + 1, 2);
    const std::optional<uint8_t> byte = ParseWhole<uint8_t>(digits, 16);
    if (!byte || digits.size() < 2)
      return Invalid("'%{}' is no escape; a % is written %25", digits);
    out += static_cast<char>(*byte);
    i += 2;
  }
  return out;
}

std::string UnescapeName(const std::string& name) {
  if (!name.starts_with("U__")) return name;
  std::string out;
  for (size_t i = 3; i < name.size(); ++i) {
    if (name[i] != '_') {
      out += name[i];
      continue;
    }
    const size_t end = name.find('_', i + 1);
    if (end == std::string::npos) return name;
    const std::optional<uint32_t> code =
        end == i + 1 ? '_' : ParseWhole<uint32_t>(name.substr(i + 1, end - i - 1), 16);
    if (!code || *code > 0x10ffff) return name;
    query::PutUtf8(out, *code);
    i = end;
  }
  return out;
}

}  // namespace silverback::server
