// Runs the files in promql/, and Prometheus's own test files if they are at hand. A command starts
// a line, and the indented lines below belong to it:
//
//   load STEP                       series and their values from time 0; see series_notation.h
//   clear                           forgets all series
//   at TIME: EXPRESSION             the series of the result in order, each with its values
//   from TIME to TIME by STEP: ...  the same, with `_` for a step without a value
//
// Among the results, `error: WORDS` and `note: WORDS` give a part of a message. The notes are all
// the warnings and then all the infos, but that about a counter's name may be left out.
//
// Prometheus's commands `eval` and `load_with_nhcb` work too, with its `expect` lines, whose
// wording is not compared. Every case runs on open blocks, on sealed ones, and on blocks that
// overlap.
#include <absl/strings/ascii.h>

#include <filesystem>
#include <fstream>
#include <set>
#include <sstream>

#include "tests/query/series_notation.h"

namespace silverback::test {
namespace {

enum class Layout : uint8_t { kOpen, kSealed, kOverlapping };

struct Command {
  int line = 0;
  std::string head;
  std::vector<std::string> body;
};

std::vector<Command> ReadCommands(const std::filesystem::path& path) {
  const std::set<std::string> heads = {"load", "load_with_nhcb", "clear",    "at",
                                       "from", "eval",           "eval_fail"};
  std::vector<Command> commands;
  std::ifstream file(path);
  int number = 0;
  for (std::string line; ++number, std::getline(file, line);) {
    absl::StripAsciiWhitespace(&line);
    if (line.empty() || line[0] == '#') continue;
    if (heads.contains(line.substr(0, line.find_first_of(" \t")))) {
      commands.push_back({number, line, {}});
    } else {
      commands.back().body.push_back(line);
    }
  }
  return commands;
}

// A bare number is in seconds.
int64_t ParseTime(const std::string& text) {
  const std::optional<double> seconds = query::ParseFloat(text);
  return seconds ? std::llround(*seconds * 1000) : ParseDuration(text).value();
}

// Reads pairs such as `from 1m` or `step 5s`, for as long as there are any, and returns the times.
std::vector<int64_t> ReadTimes(std::istringstream& words) {
  const std::set<std::string> names = {"at", "from", "to", "by", "step"};
  std::vector<int64_t> times;
  for (std::string name, time;; times.push_back(ParseTime(time))) {
    const std::streampos before = words.tellg();
    if (words >> name && names.contains(name) && words >> time) continue;
    words.clear();
    words.seekg(before);
    return times;
  }
}

// Returns the histograms with custom buckets that stand for the classic ones among `all`.
std::vector<WrittenSeries> WithCustomBuckets(const std::vector<WrittenSeries>& all) {
  struct Parts {
    std::map<double, double> totals;
    std::optional<double> count;
    double sum = 0;
  };
  std::map<std::string, std::map<int64_t, Parts>> parts;
  for (const auto& [key, values] : all) {
    const std::string_view name = storage::LabelValue(key, storage::kNameLabel);
    const std::optional<double> bound = query::ParseFloat(storage::LabelValue(key, "le"));
    const bool is_bucket = name.ends_with("_bucket") && bound;
    if (!is_bucket && !name.ends_with("_sum") && !name.ends_with("_count")) continue;
    const std::string base = query::WithLabel(query::WithLabel(key, "le", ""), storage::kNameLabel,
                                              name.substr(0, name.rfind('_')));
    for (const auto& [time, value] : values) {
      if (!std::holds_alternative<double>(value)) continue;
      Parts& found = parts[base][time];
      (is_bucket                ? found.totals[*bound]
       : name.ends_with("_sum") ? found.sum
                                : found.count.emplace()) = std::get<double>(value);
    }
  }

  std::vector<WrittenSeries> converted;
  for (auto& [key, by_time] : parts) {
    WrittenSeries& series = converted.emplace_back(WrittenSeries{key, {}});
    for (auto& [time, found] : by_time) {
      const double count =
          found.count.value_or(found.totals.empty() ? 0 : found.totals.rbegin()->second);
      found.totals[HUGE_VAL] = count;
      HistogramLayout layout{kCustomSchema, /*has_float_counts=*/true};
      std::vector<double> counts = {count, 0};
      for (double below = 0; const auto& [bound, total] : found.totals) {
        if (bound != HUGE_VAL) layout.custom_bounds.push_back(bound);
        layout.positive.push_back(static_cast<int32_t>(layout.positive.size()));
        counts.push_back(total - std::exchange(below, total));
      }
      if (std::ranges::min(counts) < 0) continue;
      series.values[time] =
          FloatHistogram{std::make_shared<HistogramLayout>(layout), counts, found.sum};
    }
  }
  return converted;
}

void Load(const Command& command, Layout layout, TestDatabase& db) {
  std::istringstream words(command.head);
  std::string name;
  std::string step;
  words >> name >> step;
  std::vector<WrittenSeries> all;
  for (const std::string& line : command.body) {
    WrittenSeries series = ParseSeries(line, 0, ParseTime(step));
    std::erase_if(all, [&](const WrittenSeries& earlier) { return earlier.key == series.key; });
    all.push_back(std::move(series));
  }
  if (name == "load_with_nhcb") std::ranges::move(WithCustomBuckets(all), std::back_inserter(all));
  for (const size_t parity : {0, 1}) {
    for (const WrittenSeries& series : all) {
      WriteSeries(series, db,
                  [&](size_t i) { return (layout == Layout::kOverlapping ? i % 2 : 0) == parity; });
    }
    if (layout != Layout::kOpen && parity == 0) Must(db->Compact());
  }
}

// A query, and what is expected of it.
struct Case {
  explicit Case(const Command& command) : is_prometheus(command.head.starts_with("eval")) {
    const size_t colon = is_prometheus ? std::string::npos : command.head.find(':');
    std::istringstream words(command.head.substr(0, colon));
    if (std::string skipped; is_prometheus) words >> skipped >> skipped;
    std::vector<int64_t> times = ReadTimes(words);
    if (times.empty()) times = {0};
    request.expression = command.head.substr(is_prometheus ? size_t{0} + words.tellg() : colon + 2);
    request.range = {times[0], times[times.size() > 1 ? 1 : 0]};
    if (times.size() > 1) request.step_ms = times[2];
    if (command.head.starts_with("eval_fail")) expects["fail"] = "";

    for (const std::string& line : command.body) {
      if (line.starts_with("error: ")) {
        expects["fail"] = line.substr(7);
      } else if (line.starts_with("note: ")) {
        notes.push_back(line.substr(6));
      } else if (line.starts_with("expect ")) {
        std::istringstream rest(line.substr(7));
        std::string what;
        rest >> what;
        expects[what] = what == "string" ? line.substr(15, line.size() - 16) : "";
        if (what == "range" && rest >> what) times = ReadTimes(rest);
      } else if (WrittenSeries one = ParseSeries(line, times[0], times.back());
                 !one.values.empty()) {
        series.push_back(std::move(one));
      }
    }
  }

  bool is_prometheus;
  query::promql::Query request;
  std::vector<WrittenSeries> series;
  std::vector<std::string> notes;
  std::map<std::string, std::string> expects;
};

void CheckAnnotations(const Case& wanted, const query::Annotations& annotations) {
  const auto& [warnings, infos] = annotations;
  for (const auto& [kind, found] : {std::pair("warn", &warnings), std::pair("info", &infos)}) {
    const bool has_any = !found->empty();
    EXPECT_FALSE(wanted.expects.contains(has_any ? fmt::format("no_{}", kind) : kind))
        << kind << ": " << testing::PrintToString(*found);
  }
  if (wanted.is_prometheus) return;

  const auto is_about_name = [](const std::string& note) {
    return note.find("may not be one") != std::string::npos;
  };
  std::vector<std::string> notes(warnings.begin(), warnings.end());
  notes.insert(notes.end(), infos.begin(), infos.end());
  if (std::ranges::none_of(wanted.notes, is_about_name)) std::erase_if(notes, is_about_name);
  std::vector<testing::Matcher<std::string>> matchers;
  matchers.reserve(wanted.notes.size());
  for (const std::string& note : wanted.notes) matchers.push_back(testing::HasSubstr(note));
  EXPECT_THAT(notes, testing::ElementsAreArray(matchers));
}

void Check(Case wanted, TestDatabase& db) {
  const StatusOr<query::promql::Result> result = Execute({*db}, wanted.request);
  if (wanted.expects.contains("fail")) {
    ASSERT_FALSE(result.ok());
    EXPECT_THAT(result.status().ToString(), testing::HasSubstr(wanted.expects["fail"]));
    return;
  }
  ASSERT_TRUE(result.ok()) << result.status();
  if (wanted.expects.contains("string")) {
    EXPECT_EQ(result->text, wanted.expects["string"]);
  }
  std::vector<WrittenSeries> found;
  std::ranges::transform(result->series, std::back_inserter(found), AsWritten);
  if (wanted.is_prometheus && !wanted.expects.contains("ordered")) {
    std::ranges::sort(found, {}, &WrittenSeries::key);
    std::ranges::sort(wanted.series, {}, &WrittenSeries::key);
  }
  const double tolerance = wanted.is_prometheus ? 2e-6 : 1e-10;
  EXPECT_TRUE(
      std::ranges::equal(found, wanted.series,
                         [&](const auto& a, const auto& b) { return AreClose(a, b, tolerance); }))
      << "found:" << DescribeSeries(found) << "\nexpected:" << DescribeSeries(wanted.series);
  CheckAnnotations(wanted, result->annotations);
}

// Returns the number of cases that it ran.
size_t RunFiles(const std::filesystem::path& folder, std::string_view extension, Layout layout) {
  size_t cases = 0;
  for (const auto& file : std::filesystem::directory_iterator(folder)) {
    if (file.path().extension() != extension) continue;
    std::optional<TestDatabase> db(std::in_place);
    for (const Command& command : ReadCommands(file.path())) {
      SCOPED_TRACE(fmt::format("{}:{}, layout {}: {}", file.path().filename().string(),
                               command.line, static_cast<int>(layout), command.head));
      if (command.head == "clear") {
        db.emplace();
      } else if (command.head.starts_with("load")) {
        Load(command, layout, *db);
      } else {
        Check(Case(command), *db);
        ++cases;
      }
    }
  }
  return cases;
}

constexpr Layout kLayouts[] = {Layout::kOpen, Layout::kSealed, Layout::kOverlapping};

TEST(Promql, GivesWhatTheCaseFilesExpect) {
  for (const Layout layout : kLayouts)
    EXPECT_GT(RunFiles(SILVERBACK_SOURCE_DIR "/tests/query/promql", ".txt", layout), 100);
}

TEST(Promql, GivesWhatPrometheusExpects) {
  const std::filesystem::path folder = SILVERBACK_SOURCE_DIR "/../shared/data/promql";
  if (!std::filesystem::exists(folder)) GTEST_SKIP() << folder << " is absent";
  for (const Layout layout : kLayouts) EXPECT_GT(RunFiles(folder, ".test", layout), 1000);
}

}  // namespace
}  // namespace silverback::test
