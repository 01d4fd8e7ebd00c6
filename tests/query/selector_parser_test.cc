#include "silverback/query/selector_parser.h"

#include "tests/support/checks.h"

namespace silverback::test {
namespace {

std::string Querier(std::string_view text) {
  const auto selector = query::ParseSelector(text);
  if (!selector.ok()) return std::string(selector.status().message());
  constexpr const char* kOps[] = {"=", "!=", "=~", "!~"};
  std::string out;
  for (const storage::Matcher& matcher : *selector) {
    out += fmt::format("[{} {} {}]", matcher.name(), kOps[static_cast<int>(matcher.op())],
                       matcher.value());
  }
  return out;
}

TEST(SelectorParser, ReadsEveryForm) {
  const std::pair<const char*, const char*> cases[] = {
      {"up", "[__name__ = up]"},
      {" web.hits-2:é ", "[__name__ = web.hits-2:é]"},
      {"{}", ""},
      {R"(up { a="1", b!='2', c=~`\d`, d!~"", })",
       R"([__name__ = up][a = 1][b != 2][c =~ \d][d !~ ])"},
      {R"({"my metric", "my label"="x"})", "[__name__ = my metric][my label = x]"},
      {R"({a="\"\\\t\x41\101\u00e9\U0001F98D"})", "[a = \"\\\tAAé🦍]"},
  };
  for (const auto& [text, expected] : cases) EXPECT_EQ(Querier(text), expected);
}

TEST(SelectorParser, SaysWhereAndWhat) {
  const std::pair<const char*, const char*> cases[] = {
      {"", "1:1: expected a metric name or '{', found the end"},
      {"up{", "1:4: expected a label name or '}', found the end"},
      {"up{job}", "1:7: expected one of =, !=, =~ and !~, found '}'"},
      {"é{job=node}", "1:7: expected a quoted string, found 'node'"},
      {"up{a=\"1\"\n b=\"2\"}", "2:2: expected ',' or '}', found 'b'"},
      {R"(up{a="1})", "1:6: the string has no closing \""},
      {R"(up{a=~"\d"})", R"(1:8: unknown escape; a backslash is written \\)"},
      {R"(up{a="\u12"})", "1:7: the escape is not a valid character code"},
      {R"(up{a="\xff"})", "1:6: the string is not UTF-8"},
      {R"(up{a=~"("})", "1:7: invalid regular expression: missing ): ("},
      {R"(up{__name__="b"})", "1:4: the metric name is given twice"},
      {"rate(up[5m])", "1:5: expected the end of the selector, found '('"},
  };
  for (const auto& [text, expected] : cases) {
    EXPECT_EQ(Querier(text), std::string("invalid selector: ") + expected);
  }
}

}  // namespace
}  // namespace silverback::test
