#include "silverback/server/ingest/otlp_names.h"

#include <absl/strings/ascii.h>
#include <fmt/format.h>

#include <algorithm>
#include <span>
#include <vector>

#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

using UnitName = std::pair<std::string_view, std::string_view>;
constexpr UnitName kUnitWords[] = {{"d", "days"},
                                   {"h", "hours"},
                                   {"min", "minutes"},
                                   {"s", "seconds"},
                                   {"ms", "milliseconds"},
                                   {"us", "microseconds"},
                                   {"ns", "nanoseconds"},
                                   {"By", "bytes"},
                                   {"KiBy", "kibibytes"},
                                   {"MiBy", "mebibytes"},
                                   {"GiBy", "gibibytes"},
                                   {"TiBy", "tibibytes"},
                                   {"KBy", "kilobytes"},
                                   {"MBy", "megabytes"},
                                   {"GBy", "gigabytes"},
                                   {"TBy", "terabytes"},
                                   {"m", "meters"},
                                   {"V", "volts"},
                                   {"A", "amperes"},
                                   {"J", "joules"},
                                   {"W", "watts"},
                                   {"g", "grams"},
                                   {"Cel", "celsius"},
                                   {"Hz", "hertz"},
                                   {"1", ""},
                                   {"%", "percent"}};
constexpr UnitName kPerUnitWords[] = {{"s", "second"}, {"m", "minute"}, {"h", "hour"}, {"d", "day"},
                                      {"w", "week"},   {"mo", "month"}, {"y", "year"}};

std::vector<std::string> WordsOf(std::string_view text) {
  std::vector<std::string> words(1);
  for (const char c : text) {
    if (absl::ascii_isalnum(c) || c == ':') {
      words.back() += c;
    } else {
      words.emplace_back();
    }
  }
  std::erase(words, "");
  return words;
}

// An annotation in braces, such as {request}, is not a unit.
std::string SpellUnit(std::string_view unit, std::span<const UnitName> known) {
  if (unit.find_first_of("{}") != std::string_view::npos) return {};
  const auto found = std::ranges::find(known, unit, &UnitName::first);
  return fmt::format("{}", fmt::join(WordsOf(found == known.end() ? unit : found->second), "_"));
}

std::array<std::string, 2> SuffixesOf(std::string_view unit) {
  const size_t slash = unit.find('/');
  const std::string per =
      slash == std::string_view::npos ? "" : SpellUnit(unit.substr(slash + 1), kPerUnitWords);
  return {SpellUnit(unit.substr(0, slash), kUnitWords), per.empty() ? per : "per_" + per};
}

}  // namespace

std::string PrometheusMetricName(std::string_view name, std::string_view unit, OtlpKind kind) {
  if (!storage::IsUtf8(name)) return std::string(name);
  std::vector<std::string> words = WordsOf(name);
  if (words.empty()) return {};
  for (std::string& suffix : SuffixesOf(unit)) {
    if (!suffix.empty() && std::ranges::count(words, suffix) == 0)
      words.push_back(std::move(suffix));
  }
  if (kind == OtlpKind::kCounter || (kind == OtlpKind::kGauge && unit == "1")) {
    const char* last = kind == OtlpKind::kCounter ? "total" : "ratio";
    std::erase(words, last);
    words.emplace_back(last);
  }
  return fmt::format("{}{}", absl::ascii_isdigit(words[0][0]) ? "_" : "", fmt::join(words, "_"));
}

std::string PrometheusUnit(std::string_view unit) {
  const auto [main, per] = SuffixesOf(unit);
  return main + (main.empty() || per.empty() ? "" : "_") + per;
}

std::string PrometheusLabelName(std::string_view key) {
  if (!storage::IsUtf8(key)) return std::string(key);
  std::string name;
  for (const char c : key) {
    // A character becomes one underscore, however many bytes it has.
    if ((c & 0xc0) != 0x80) name += absl::ascii_isalnum(c) ? c : '_';
  }
  if (!name.empty() && absl::ascii_isdigit(name[0])) return "key_" + name;
  return name.starts_with('_') && !name.starts_with("__") ? "key" + name : name;
}

}  // namespace silverback::server
