#include "silverback/server/rules/template/time_methods.h"

#include <absl/time/time.h>

#include <algorithm>
#include <cstdint>

#include "silverback/query/promql/histogram_text.h"
#include "silverback/query/text_scanner.h"

namespace silverback::server::templates {
namespace {

constexpr int64_t kSecondNs = 1'000'000'000;

std::string Strftime(const char* format, absl::Time time) {
  return absl::FormatTime(format, time, absl::UTCTimeZone());
}

// Returns ".25" for 250 with three digits, and nothing for 0.
std::string FractionText(uint64_t fraction, int digits) {
  const std::string text = fmt::format(".{:0{}}", fraction, digits);
  return text.substr(0, text.find_last_not_of(".0") + 1);
}

std::string DurationText(int64_t signed_ns) {
  const uint64_t ns = signed_ns < 0 ? -static_cast<uint64_t>(signed_ns) : signed_ns;
  const std::string_view sign = signed_ns < 0 ? "-" : "";
  if (ns == 0) return "0s";
  if (ns < 1000) return fmt::format("{}{}ns", sign, ns);
  if (ns < 1'000'000) return fmt::format("{}{}{}µs", sign, ns / 1000, FractionText(ns % 1000, 3));
  if (ns < kSecondNs)
    return fmt::format("{}{}{}ms", sign, ns / 1'000'000, FractionText(ns % 1'000'000, 6));
  const uint64_t seconds = ns / kSecondNs;
  std::string text(sign);
  if (seconds >= 3600) text += fmt::format("{}h", seconds / 3600);
  if (seconds >= 60) text += fmt::format("{}m", seconds / 60 % 60);
  return text + fmt::format("{}{}s", seconds % 60, FractionText(ns % kSecondNs, 9));
}

// A layout shows how the time 2006-01-02 15:04:05 -0700 would be written.
std::string FormatByLayout(Time moment, std::string_view layout) {
  struct Element {
    std::string_view example;
    const char* format;
    char padding = '0';  // What takes the place of leading zeros; 0 drops them.
  };
  // Of those that start alike, the longer comes first.
  static constexpr Element kElements[] = {{"January", "%B"},
                                          {"Jan", "%b"},
                                          {"Monday", "%A"},
                                          {"Mon", "%a"},
                                          {"MST", "UTC"},
                                          {"2006", "%Y"},
                                          {"_2006", "_%Y"},
                                          {"002", "%j"},
                                          {"01", "%m"},
                                          {"02", "%d"},
                                          {"03", "%I"},
                                          {"04", "%M"},
                                          {"05", "%S"},
                                          {"06", "%y"},
                                          {"15", "%H"},
                                          {"1", "%m", 0},
                                          {"2", "%d", 0},
                                          {"__2", "%j", ' '},
                                          {"_2", "%d", ' '},
                                          {"3", "%I", 0},
                                          {"4", "%M", 0},
                                          {"5", "%S", 0},
                                          {"PM", "%p"},
                                          {"pm", "%P"},
                                          {"Z070000", "Z"},
                                          {"Z07:00:00", "Z"},
                                          {"Z0700", "Z"},
                                          {"Z07:00", "Z"},
                                          {"Z07", "Z"},
                                          {"-070000", "+000000"},
                                          {"-07:00:00", "+00:00:00"},
                                          {"-0700", "+0000"},
                                          {"-07:00", "+00:00"},
                                          {"-07", "+00"}};
  const absl::Time time = absl::FromUnixNanos(moment.ns);
  const int64_t fraction = (moment.ns % kSecondNs + kSecondNs) % kSecondNs;
  std::string out;
  while (!layout.empty()) {
    if (layout.size() > 1 && (layout[0] == '.' || layout[0] == ',') &&
        (layout[1] == '0' || layout[1] == '9')) {
      const size_t end = std::min(layout.find_first_not_of(layout[1], 1), layout.size());
      if (end == layout.size() || !query::IsDigit(layout[end])) {
        std::string digits = fmt::format("{}{:09}", layout[0], fraction).substr(0, end);
        if (layout[1] == '9') digits.resize(digits.find_last_not_of(".,0") + 1);
        out += digits;
        layout.remove_prefix(end);
        continue;
      }
    }
    const auto* const element = std::ranges::find_if(kElements, [&](const Element& candidate) {
      const bool starts_word = (candidate.example == "Jan" || candidate.example == "Mon") &&
                               layout.size() > 3 && layout[3] >= 'a' && layout[3] <= 'z';
      return layout.starts_with(candidate.example) && !starts_word;
    });
    if (element == std::end(kElements)) {
      out += layout[0];
      layout.remove_prefix(1);
      continue;
    }
    const std::string text = Strftime(element->format, time);
    const size_t zeros = std::min(text.find_first_not_of('0'), text.size() - 1);
    out.append(element->padding == 0 ? 0 : zeros, element->padding).append(text, zeros);
    layout.remove_prefix(element->example.size());
  }
  return out;
}

std::optional<Value> PropertyOfTime(Time moment, std::string_view name) {
  const absl::Time time = absl::FromUnixNanos(moment.ns);
  const absl::CivilSecond civil = absl::ToCivilSecond(time, absl::UTCTimeZone());
  using enum Integer::Type;
  const std::pair<std::string_view, Integer> properties[] = {
      {"Unix", {absl::ToUnixSeconds(time), kInt64}},
      {"UnixMilli", {absl::ToUnixMillis(time), kInt64}},
      {"UnixMicro", {absl::ToUnixMicros(time), kInt64}},
      {"UnixNano", {moment.ns, kInt64}},
      {"Year", {civil.year()}},
      {"Month", {civil.month(), kMonth}},
      {"Day", {civil.day()}},
      {"YearDay", {absl::GetYearDay(civil)}},
      {"Weekday", {(static_cast<int>(absl::GetWeekday(civil)) + 1) % 7, kWeekday}},
      {"Hour", {civil.hour()}},
      {"Minute", {civil.minute()}},
      {"Second", {civil.second()}}};
  for (const auto& [its_name, value] : properties) {
    if (its_name == name) return Value{value};
  }
  return name == "UTC" ? std::optional(Value{moment}) : std::nullopt;
}

std::optional<Value> PropertyOfDuration(int64_t ns, std::string_view name) {
  const auto in_units = [ns](int64_t unit) {
    const int64_t whole = ns / unit;
    return Value{static_cast<double>(whole) +
                 static_cast<double>(ns % unit) / static_cast<double>(unit)};
  };
  if (name == "Hours") return in_units(3600 * kSecondNs);
  if (name == "Minutes") return in_units(60 * kSecondNs);
  if (name == "Seconds") return in_units(kSecondNs);
  if (name == "Milliseconds") return Value{Integer{ns / 1'000'000, Integer::Type::kInt64}};
  if (name == "Microseconds") return Value{Integer{ns / 1000, Integer::Type::kInt64}};
  if (name == "Nanoseconds") return Value{Integer{ns, Integer::Type::kInt64}};
  return std::nullopt;
}

// Calls a method of a time that takes one argument.
StatusOr<Value> CombineTime(Time time, std::string_view name, const Value& argument) {
  const auto* const layout = argument.As<std::string>();
  const auto* const duration = argument.As<Integer>();
  const auto* const other = argument.As<Time>();
  int64_t ns = 0;
  if (name == "Format" && layout != nullptr) return Value{FormatByLayout(time, *layout)};
  if (name == "Before" && other != nullptr) return Value{time.ns < other->ns};
  if (name == "After" && other != nullptr) return Value{time.ns > other->ns};
  if (name == "Add" && duration != nullptr) {
    if (!__builtin_add_overflow(time.ns, duration->value, &ns)) return Value{Time{ns}};
    return Invalid("the time is out of range");
  }
  if (name == "Sub" && other != nullptr) {
    if (__builtin_sub_overflow(time.ns, other->ns, &ns)) ns = time.ns < 0 ? INT64_MIN : INT64_MAX;
    return Value{Integer{ns, Integer::Type::kDuration}};
  }
  return Invalid("wrong type for value; {} takes no {}", name, TypeNameOf(argument));
}

}  // namespace

std::optional<std::string> OwnTextOf(const Value& value) {
  if (const auto* const time = value.As<Time>())
    return FormatByLayout(*time, "2006-01-02 15:04:05.999999999 -0700 MST");
  if (const auto* const held = value.As<Histogram>())
    return query::promql::FormatHistogram(*held->histogram);
  const auto* const integer = value.As<Integer>();
  if (integer == nullptr) return std::nullopt;
  const auto in_1970 = [](int64_t month, int64_t day) {
    return absl::FromCivil(absl::CivilDay(1970, month, day), absl::UTCTimeZone());
  };
  constexpr int kFirstSunday = 4;
  switch (integer->type) {
    case Integer::Type::kDuration:
      return DurationText(integer->value);
    case Integer::Type::kMonth:
      return Strftime("%B", in_1970(integer->value, 1));
    case Integer::Type::kWeekday:
      return Strftime("%A", in_1970(1, kFirstSunday + integer->value));
    default:
      return std::nullopt;
  }
}

std::optional<StatusOr<Value>> CallMethod(const Value& receiver, std::string_view name,
                                          std::span<const Value> arguments) {
  const auto wrong_count = [&](size_t wanted) {
    return Invalid("wrong number of args for {}: want {} got {}", name, wanted, arguments.size());
  };
  std::optional<Value> property;
  if (name == "String") {
    if (std::optional<std::string> text = OwnTextOf(receiver)) property = Value{*std::move(text)};
  } else if (const auto* const time = receiver.As<Time>()) {
    if (name == "Format" || name == "Add" || name == "Sub" || name == "Before" || name == "After")
      return arguments.size() == 1 ? CombineTime(*time, name, arguments[0]) : wrong_count(1);
    property = PropertyOfTime(*time, name);
  } else if (const auto* const integer = receiver.As<Integer>()) {
    if (integer->type == Integer::Type::kDuration)
      property = PropertyOfDuration(integer->value, name);
  }
  if (!property) return std::nullopt;
  return arguments.empty() ? StatusOr<Value>(*std::move(property)) : wrong_count(0);
}

}  // namespace silverback::server::templates
