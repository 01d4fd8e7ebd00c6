#include <arpa/inet.h>
#include <re2/re2.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>

#include "silverback/base/duration.h"
#include "silverback/query/number_text.h"
#include "silverback/query/replacement.h"
#include "silverback/server/outbound/http_client.h"
#include "silverback/server/relabel/letter_case.h"
#include "silverback/server/rules/template/functions.h"
#include "silverback/server/rules/template/runes.h"
#include "silverback/server/rules/template/template_limits.h"
#include "silverback/server/rules/template/time_methods.h"
#include "silverback/server/rules/template/verbs.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::templates {
namespace {

StatusOr<double> ToNumber(const Value& value) {
  if (const auto* const number = value.As<double>()) return *number;
  if (const auto* const integer = value.As<Integer>()) {
    return static_cast<double>(integer->value) /
           (integer->type == Integer::Type::kDuration ? 1e9 : 1);
  }
  const auto* const text = value.As<std::string>();
  if (text == nullptr) return Invalid("can't convert {} to float", TypeNameOf(value));
  if (const std::optional<double> number = query::ParseFloat(*text)) return *number;
  return Invalid("strconv.ParseFloat: parsing {}: invalid syntax", Quote(*text));
}

// These two make a template's function of a plain one.
template <auto kFunction>
StatusOr<Value> OfNumber(const Call& call) {
  SB_ASSIGN_OR_RETURN(const double number, ToNumber(call.arguments[0]));
  if constexpr (std::is_same_v<decltype(kFunction(number)), std::string>) {
    return Value{kFunction(number)};
  } else {
    return kFunction(number);
  }
}
template <auto kFunction>
StatusOr<Value> OfText(const Call& call) {
  return Value{std::string(kFunction(call.Text(0)))};
}

std::string FourDigits(double number) {
  std::string text;
  AppendFormatted(text, {number}, {.letter = 'g', .precision = 4});
  return text;
}

// Requires a finite number.
std::string WithLargePrefix(double number, double base, std::string_view suffix) {
  std::string prefix;
  for (const char letter : std::string_view("kMGTPEZY")) {
    if (std::abs(number) < base) break;
    prefix = letter + std::string(suffix);
    number /= base;
  }
  return FourDigits(number) + prefix;
}

std::string Humanize(double number) {
  if (number == 0 || !std::isfinite(number)) return FourDigits(number);
  if (std::abs(number) >= 1) return WithLargePrefix(number, 1000, "");
  char prefix = 0;
  for (const char letter : std::string_view("munpfazy")) {
    if (std::abs(number) >= 1) break;
    prefix = letter;
    number *= 1000;
  }
  return FourDigits(number) + prefix;
}

std::string Humanize1024(double number) {
  return std::isfinite(number) ? WithLargePrefix(number, 1024, "i") : FourDigits(number);
}

std::string HumanizePercentage(double ratio) { return FourDigits(ratio * 100) + '%'; }

// A number that is out of range gives what Go gives on x86.
int64_t Truncate(double number) {
  return std::abs(number) < 0x1p63 ? static_cast<int64_t>(number) : INT64_MIN;
}

std::string HumanizeDuration(double seconds) {
  if (!std::isfinite(seconds)) return FourDigits(seconds);
  if (std::abs(seconds) < 60) return Humanize(seconds) + 's';
  const int64_t whole = Truncate(std::abs(seconds));
  std::string text = seconds < 0 ? "-" : "";
  if (whole / 86'400 != 0) text += fmt::format("{}d ", whole / 86'400);
  if (whole / 3600 != 0) text += fmt::format("{}h ", whole / 3600 % 24);
  return text + fmt::format("{}m {}s", whole / 60 % 60, whole % 60);
}

StatusOr<Value> ToTime(double seconds) {
  if (!std::isfinite(seconds)) return Invalid("value is NaN or Inf");
  if (std::abs(seconds * 1e9) >= 0x1p63) {
    return Invalid("{} cannot be represented as a nanoseconds timestamp since it overflows int64",
                   query::FormatGenerally(seconds));
  }
  return Value{Time{Truncate(seconds * 1e9) / 1'000'000 * 1'000'000}};
}

StatusOr<Value> HumanizeTimestamp(double seconds) {
  if (!std::isfinite(seconds)) return Value{FourDigits(seconds)};
  SB_ASSIGN_OR_RETURN(const Value time, ToTime(seconds));
  return Value{OwnTextOf(time).value_or("")};
}

StatusOr<Value> ToDuration(double seconds) {
  return Value{Integer{Truncate(seconds * 1e9), Integer::Type::kDuration}};
}

StatusOr<Value> ParseSeconds(const Call& call) {
  const std::string_view text = call.Text(0);
  const bool is_negative = text.starts_with('-');
  const std::optional<int64_t> ms =
      text == "0" ? 0 : ParseDuration(text.substr(is_negative ? 1 : 0));
  if (!ms) return Invalid("not a valid duration string: {}", Quote(text));
  return Value{static_cast<double>(is_negative ? -*ms : *ms) / 1000};
}

StatusOr<Value> RunQuery(const Call& call) {
  Environment& environment = call.environment;
  if (environment.query_results.size() >= kMaxQueries)
    return Invalid("a template may make at most {} queries", kMaxQueries);
  SB_ASSIGN_OR_RETURN(environment.query_results.emplace_back(),
                      environment.data.query(call.Text(0)));
  const auto samples = std::make_shared<std::vector<Sample>>();
  for (const query::promql::Series& series : environment.query_results.back()) {
    samples->push_back({&series});
    environment.steps += 1 + series.key.size() / kBytesPerStep;
  }
  return Value{Vector{samples}};
}

const query::promql::Series& SeriesOf(const Value& sample) {
  return *std::get<Sample>(sample.content).series;
}

StatusOr<Value> LabelOf(const Value& sample, std::string_view name) {
  return Value{std::string(storage::LabelValue(SeriesOf(sample).key, name))};
}

StatusOr<Value> First(const Call& call) {
  const std::vector<Sample>& samples = *std::get<Vector>(call.arguments[0].content).samples;
  if (samples.empty()) return Invalid("first() called on vector with no elements");
  return Value{samples[0]};
}

StatusOr<Value> SortByLabel(const Call& call) {
  const auto samples =
      std::make_shared<std::vector<Sample>>(*std::get<Vector>(call.arguments[1].content).samples);
  call.environment.steps += samples->size();
  std::ranges::stable_sort(*samples, {}, [&](Sample sample) {
    return storage::LabelValue(sample.series->key, call.Text(0));
  });
  return Value{Vector{samples}};
}

StatusOr<Value> MapOfArguments(const Call& call) {
  const auto entries = std::make_shared<NamedValues>();
  size_t nesting = 1;
  for (const Value& argument : call.arguments) {
    if (const auto* const map = argument.As<Map>()) nesting = std::max(nesting, map->nesting + 1);
    entries->emplace_back(fmt::format("arg{}", entries->size()), argument);
  }
  if (nesting > kMaxNesting) return Invalid("the maps are nested over {} levels deep", kMaxNesting);
  std::ranges::sort(*entries, {}, &NamedValues::value_type::first);
  return Value{Map{entries, nesting}};
}

// Compiles the first argument, and counts the steps of matching it against `text`.
StatusOr<std::unique_ptr<RE2>> CompilePattern(const Call& call, std::string_view text) {
  auto pattern = std::make_unique<RE2>(call.Text(0), RE2::Quiet);
  if (!pattern->ok()) return Invalid("error parsing regexp: {}", pattern->error());
  call.environment.steps += pattern->ProgramSize() * (1 + text.size() / 1024);
  if (call.environment.steps > kMaxSteps) return Invalid("it takes over {} steps", kMaxSteps);
  return pattern;
}

StatusOr<Value> Match(const Call& call) {
  SB_ASSIGN_OR_RETURN(const std::unique_ptr<RE2> pattern, CompilePattern(call, call.Text(1)));
  return Value{RE2::PartialMatch(call.Text(1), *pattern)};
}

StatusOr<Value> ReplaceAll(const Call& call) {
  const std::string& text = call.Text(2);
  SB_ASSIGN_OR_RETURN(const std::unique_ptr<RE2> pattern, CompilePattern(call, text));
  std::vector<re2::StringPiece> groups(pattern->NumberOfCapturingGroups() + 1);
  std::string out;
  size_t copied = 0;
  size_t& steps = call.environment.steps;
  for (size_t at = 0; at <= text.size() && out.size() <= kMaxTextBytes && steps <= kMaxSteps &&
                      pattern->Match(text, at, text.size(), RE2::UNANCHORED, groups.data(),
                                     static_cast<int>(groups.size()));) {
    // Each search may read the rest of the text.
    steps += 1 + (text.size() - at) / 1024 + call.Text(1).size() / kBytesPerStep;
    const auto begin = static_cast<size_t>(groups[0].data() - text.data());
    const size_t end = begin + groups[0].size();
    out.append(text, copied, begin - copied);
    // An empty match right after another does not count.
    if (end > copied || begin == 0)
      out += query::ExpandReplacement(call.Text(1), *pattern, groups, kMaxTextBytes);
    copied = end;
    if (at == text.size()) break;
    std::string_view rest = std::string_view(text).substr(at);
    TakeRune(rest);
    at = std::max(end, text.size() - rest.size());
  }
  return Value{out.append(text, copied)};
}

struct HostAndPort {
  std::string_view host;
  std::string_view port;
};

// An address without a port, or a malformed one, is all host.
HostAndPort SplitAddress(std::string_view address) {
  const size_t colon = address.rfind(':');
  if (colon == std::string_view::npos) return {address, ""};
  std::string_view host = address.substr(0, colon);
  const std::string_view port = address.substr(colon + 1);
  const bool has_brackets = host.starts_with('[') && host.ends_with(']');
  if (has_brackets) host = host.substr(1, host.size() - 2);
  if (host.find_first_of(has_brackets ? "[]" : "[]:") != std::string_view::npos ||
      port.find_first_of("[]") != std::string_view::npos) {
    return {address, ""};
  }
  return {host, port};
}

std::string_view StripPort(std::string_view address) { return SplitAddress(address).host; }

std::string StripDomain(std::string_view address) {
  const auto [host, port] = SplitAddress(address);
  for (const int family : {AF_INET, AF_INET6}) {
    in6_addr parsed{};
    if (inet_pton(family, std::string(host).c_str(), &parsed) == 1) return std::string(address);
  }
  const std::string_view name = host.substr(0, host.find('.'));
  if (port.empty()) return std::string(name);
  return name.find(':') == std::string_view::npos ? fmt::format("{}:{}", name, port)
                                                  : fmt::format("[{}]:{}", name, port);
}

template <int kTab>
std::string LinkTo(std::string_view expression) {
  return fmt::format("/graph?g0.expr={}&g0.tab={}", EscapeQueryComponent(expression), kTab);
}

std::string_view Unchanged(std::string_view text) { return text; }

StatusOr<Value> PathPrefix(const Call& call) {
  std::string_view url = call.environment.data.external_url;
  url = url.substr(0, url.find_first_of("?#"));
  if (const size_t host = url.find("://"); host != std::string_view::npos)
    url.remove_prefix(std::min(url.find('/', host + 3), url.size()));
  return Value{std::string(url)};
}

constexpr Function kPrometheusFunctions[] = {
    {"query", "s", RunQuery},
    {"first", "v", First},
    {"label", "sp", [](const Call& call) { return LabelOf(call.arguments[1], call.Text(0)); }},
    {"strvalue", "p", [](const Call& call) { return LabelOf(call.arguments[0], "__value__"); }},
    {"value", "p",
     [](const Call& call) -> StatusOr<Value> {
       return ValueOfSample(SeriesOf(call.arguments[0]));
     }},
    {"sortByLabel", "sv", SortByLabel},
    {"args", "*", MapOfArguments},

    {"humanize", "a", OfNumber<Humanize>},
    {"humanize1024", "a", OfNumber<Humanize1024>},
    {"humanizeDuration", "a", OfNumber<HumanizeDuration>},
    {"humanizePercentage", "a", OfNumber<HumanizePercentage>},
    {"humanizeTimestamp", "a", OfNumber<HumanizeTimestamp>},
    {"toTime", "a", OfNumber<ToTime>},
    {"toDuration", "a", OfNumber<ToDuration>},
    {"parseDuration", "s", ParseSeconds},
    {"now", "",
     [](const Call& call) -> StatusOr<Value> {
       return Value{static_cast<double>(call.environment.data.time_ms) / 1000};
     }},

    {"match", "ss", Match},
    {"reReplaceAll", "sss", ReplaceAll},
    {"title", "s", OfText<ToTitle>},
    {"toUpper", "s", OfText<ToUpper>},
    {"toLower", "s", OfText<ToLower>},
    {"stripPort", "s", OfText<StripPort>},
    {"stripDomain", "s", OfText<StripDomain>},
    {"safeHtml", "s", OfText<Unchanged>},
    {"urlQueryEscape", "s", OfText<EscapeQueryComponent>},
    {"graphLink", "s", OfText<LinkTo<0>>},
    {"tableLink", "s", OfText<LinkTo<1>>},
    {"pathPrefix", "", PathPrefix},
    {"externalURL", "",
     [](const Call& call) -> StatusOr<Value> {
       return Value{std::string(call.environment.data.external_url)};
     }},
};

}  // namespace

std::span<const Function> PrometheusFunctions() { return kPrometheusFunctions; }

}  // namespace silverback::server::templates
