// Runs the files in promql/. A command starts a line, and the indented lines below belong to it:
//
//   load STEP                       a series and its values from time 0; `_` is none
//   at TIME: EXPRESSION             the series of the result in order, each with its values
//   from TIME to TIME by STEP: ...  the same, with `_` for a step without a value
//
// Among the results, `error: WORDS` and `note: WORDS` give a part of a message. Every case runs on
// open blocks, on sealed ones, and on blocks that overlap.
#include <filesystem>
#include <fstream>
#include <sstream>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/engine.h"
#include "silverback/query/selector_parser.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

enum class Layout : uint8_t { kOpen, kSealed, kOverlapping };

struct Command {
  int line = 0;
  std::string head;
  std::vector<std::string> body;
};

std::vector<Command> ReadCommands(const std::filesystem::path& path) {
  std::vector<Command> commands;
  std::ifstream file(path);
  int number = 0;
  for (std::string line; ++number, std::getline(file, line);) {
    if (line.empty() || line[0] == '#') continue;
    if (line[0] == ' ') {
      commands.back().body.push_back(line.substr(2));
    } else {
      commands.push_back({number, line, {}});
    }
  }
  return commands;
}

query::promql::Series ParseSeries(const std::string& line, int64_t start, int64_t step) {
  const size_t end = line.find('{') == std::string::npos ? line.find(' ') : line.rfind('}') + 1;
  const storage::Selector selector = Must(query::ParseSelector(line.substr(0, end)));
  std::vector<storage::Label> labels;
  for (const storage::Matcher& matcher : selector)
    labels.push_back({matcher.name(), matcher.value()});
  query::promql::Series series{storage::MakeKey(labels), {}};
  std::istringstream words(line.substr(end));
  for (std::string word; words >> word; start += step) {
    if (word == "_") continue;
    series.samples.Add(start, word == "stale" ? query::kAbsent : query::ParseFloat(word).value());
  }
  return series;
}

std::string Describe(const query::promql::Series& series) {
  std::string text = storage::DescribeKey(series.key);
  for (size_t i = 0; i < series.samples.size(); ++i) {
    const double value = series.samples.values[i];
    text +=
        fmt::format(" {:.11g}@{}", std::isnan(value) ? NAN : value + 0.0, series.samples.times[i]);
  }
  return text;
}

void Load(const Command& command, Layout layout, TestDatabase& db) {
  const int64_t step = ParseDuration(command.head.substr(5)).value();
  for (const size_t parity : {0, 1}) {
    for (const std::string& line : command.body) {
      const auto [key, samples] = ParseSeries(line, 0, step);
      Points points;
      for (size_t i = 0; i < samples.size(); ++i) {
        if ((layout == Layout::kOverlapping ? i % 2 : 0) != parity) continue;
        points.emplace_back(samples.times[i], samples.values[i]);
      }
      db.Write(key, points);
    }
    if (layout != Layout::kOpen && parity == 0) Must(db->Compact());
  }
}

void Check(const Command& command, TestDatabase& db) {
  const size_t colon = command.head.find(':');
  std::istringstream words(command.head.substr(0, colon));
  std::vector<int64_t> times;
  for (std::string word, time; words >> word >> time;) times.push_back(ParseDuration(time).value());
  query::promql::Query query{command.head.substr(colon + 2), {times[0], times[0]}, {}};
  if (times.size() > 1) std::tie(query.range.last, query.step_ms) = std::pair(times[1], times[2]);

  const StatusOr<query::promql::Result> result = Execute({*db}, query);
  if (!command.body.empty() && command.body[0].starts_with("error: ")) {
    EXPECT_THAT(result.status().ToString(), testing::HasSubstr(command.body[0].substr(7)));
    return;
  }
  ASSERT_TRUE(result.ok()) << result.status();
  std::vector<std::string> expected;
  std::vector<testing::Matcher<std::string>> expected_notes;
  for (const std::string& line : command.body) {
    if (line.starts_with("note: ")) {
      expected_notes.push_back(testing::HasSubstr(line.substr(6)));
    } else {
      expected.push_back(Describe(ParseSeries(line, times[0], query.step_ms.value_or(0))));
    }
  }
  std::vector<std::string> found;
  found.reserve(result->series.size());
  for (const query::promql::Series& series : result->series) found.push_back(Describe(series));
  EXPECT_EQ(found, expected);
  std::vector<std::string> notes(result->annotations.warnings.begin(),
                                 result->annotations.warnings.end());
  notes.insert(notes.end(), result->annotations.infos.begin(), result->annotations.infos.end());
  EXPECT_THAT(notes, testing::ElementsAreArray(expected_notes));
}

TEST(Promql, GivesWhatTheCaseFilesExpect) {
  size_t cases = 0;
  for (const auto& file :
       std::filesystem::directory_iterator(SILVERBACK_SOURCE_DIR "/tests/query/promql")) {
    for (const Layout layout : {Layout::kOpen, Layout::kSealed, Layout::kOverlapping}) {
      TestDatabase db;
      for (const Command& command : ReadCommands(file.path())) {
        SCOPED_TRACE(fmt::format("{}:{}, layout {}: {}", file.path().filename().string(),
                                 command.line, static_cast<int>(layout), command.head));
        command.head.starts_with("load ") ? Load(command, layout, db) : Check(command, db);
        ++cases;
      }
    }
  }
  EXPECT_GT(cases, 300);
}

}  // namespace
}  // namespace silverback::test
