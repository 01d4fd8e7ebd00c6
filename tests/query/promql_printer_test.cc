#include <fmt/ranges.h>

#include <random>

#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/parser.h"
#include "silverback/query/promql/printer.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using query::promql::ParseAsWritten;

std::string Reprinted(std::string_view text, size_t line_bytes = 100) {
  return Must(Print(Must(ParseAsWritten(text)), line_bytes));
}

TEST(PromqlPrinter, WritesOneSpelling) {
  constexpr std::pair<std::string_view, std::string_view> kCases[] = {
      {"SUM(x{b='1',a=~`\\d`,})BY(c,'d.e') # why", R"(sum by (c, "d.e") (x{a=~"\\d",b="1"}))"},
      {"sum by()(x)+sum without()(x)", "sum(x) + sum without () (x)"},
      {"{'a.b','ü'!='\\x01\\n\"'}", R"({"ü"!="\x01\n\"",__name__="a.b"})"},
      {"- -0x10+-(1e3)*+inf-90m", "16 + -(1000) * +Inf - 1h30m"},
      {"x[300] offset -90 @ 1.5 anchored", "x[5m] anchored @ 1.500 offset -1m30s"},
      {"(+x offset 0)[(60):]@end()", "(+x)[1m:] @ end()"},
      {"x[MAX_OF(2*STEP(),1m):-(1-range())]", "x[max_of(2 * step(), 1m):-(1 - range())]"},
      {"x offset(1+2)@3*4", "x offset (1 + 2) @ 3.000 * 4"},
      {"x>BOOL ignoring()group_left y", "x > bool ignoring () group_left () y"},
      {"x>ignoring()bool or ignoring()y", "x > ignoring () bool or y"},
      {"x/fill_right(1)fill_left(1)y</fill_right(-inf)z", "x / fill (1) y </ fill_right (-Inf) z"},
  };
  for (const auto& [text, printed] : kCases) EXPECT_EQ(Reprinted(text), printed);
}

TEST(PromqlPrinter, BreaksWhatIsTooLongForALine) {
  EXPECT_EQ(Reprinted("topk by (a) (3, -rate((first + second)[5m:])) / on (b) abs(x) > 1", 12),
            R"(    topk by (a) (
      3,
      -rate(
        (
            first
          +
            second
        )[5m:]
      )
    )
  / on (b)
    abs(x)
>
  1)");
}

TEST(PromqlPrinter, RefusesToIndentWithoutBound) {
  std::string sum = "1";
  for (int i = 0; i < 14; ++i) sum = fmt::format("({0}+{0})", sum);
  const std::string deep = std::string(400, '(') + sum + std::string(400, ')');
  EXPECT_EQ(Print(Must(ParseAsWritten(deep)), 1).status().code(), StatusCode::kResourceExhausted);
}

// Writes queries from a small grammar. Some of them break a rule of the language.
class QueryWriter {
 public:
  explicit QueryWriter(uint32_t seed) : random_(seed) {}

  std::string Write(char symbol, int depth) {
    const std::vector<std::string_view>& rules = kRules.at(symbol);
    // The first two rules of a symbol do not lead back to it.
    const std::string_view rule = rules[random_() % (depth > 0 ? rules.size() : 2)];
    std::string text;
    for (size_t i = 0; i < rule.size(); ++i) {
      text += rule[i] == '$' ? Write(rule[++i], depth - 1) : std::string(1, rule[i]);
    }
    return text;
  }

 private:
  static inline const std::map<char, std::vector<std::string_view>> kRules = {
      {'V',
       {"$X", "$X $T $T", "($V)", "-$V", "+$V", "$V $O $M $V", "$V $O $S", "$S $O $V", "rate($R)",
        "SUM($V) by ($L)", "topk without ($L) ($S, $V)", "label_join($V, $Q, $Q)"}},
      {'S', {"$N", "time()", "($S)", "-$S", "+$S", "$S $O $S", "scalar($V)", "min_of($S, step())"}},
      {'R', {"$X[$D] $T", "$X[$D] $T $T", "($V)[$D:] $T", "abs($V)[$D:$D] $T $T", "($R)"}},
      {'X', {"x", "on", "fill{a=$Q}", "{'a.b', 'c d'!~'e|f'}", "sum{z!='', a='',}"}},
      {'T', {"", "offset $D", "offset ($D)", "@ -1.25", "@ start()", "smoothed", "anchored"}},
      {'D',
       {"90", "1h1ms", "0.5", "step()", "($D)", "-$D", "$D + $D", "$D * $D", "$D ^ 2",
        "max_of($D, range())"}},
      {'O', {"+", "^", "-", "*", "%", "atan2", "> bool", "==", "</", "OR", "unless"}},
      {'M',
       {"", "ignoring ()", "on ($L)", "ignoring ($L) group_right ($L)", "fill(-1)",
        "fill_left(NaN)"}},
      {'L', {"", "a", "'b.c', by,"}},
      {'N', {"2", "1e-7", "0x1f", "1m30s", "0", "NaN", "1e300"}},
      {'Q', {"''", R"('\'"\t\x7fé')", "`\\\n`"}},
  };
  std::mt19937 random_;
};

// Returns all that evaluation reads of an expression.
std::string Meaning(const query::promql::Expression& node) {
  if (const auto literal = SignedLiteral(node))
    return fmt::to_string(std::isnan(literal->value) ? NAN : literal->value);
  const query::promql::Timing& timing = node.timing;
  std::vector<std::string> parts;
  parts.reserve(node.selector.size() + node.operands.size());
  for (const storage::Matcher& matcher : node.selector) {
    parts.push_back(
        fmt::format("{} {} {}", matcher.name(), static_cast<int>(matcher.op()), matcher.value()));
  }
  std::ranges::sort(parts);
  for (const auto& operand : node.operands) parts.push_back(Meaning(operand));
  return fmt::format(
      "({} {} {} {} {} {} {} {} {} {} {} {} {} {} {} {} {} {})", static_cast<int>(node.kind),
      node.text, node.function ? node.function->name : "", static_cast<int>(node.op),
      node.returns_bool, node.labels.names, node.labels.keeps_listed, static_cast<int>(node.many),
      node.copied_labels, node.fill_left.value_or(42), node.fill_right.value_or(42),
      static_cast<int>(timing.anchor), timing.anchor_ms, timing.offset_ms.value_or(0),
      timing.range_ms, timing.step_ms, static_cast<int>(timing.edges), parts);
}

TEST(PromqlPrinter, PrintingAndParsingKeepTheMeaning) {
  const query::promql::QueryTimes times{{1000, 61'000}, 7000};
  size_t valid = 0;
  for (uint32_t seed = 0; seed < 3000; ++seed) {
    const std::string text = QueryWriter(seed).Write("VVSR"[seed % 4], 5);
    const auto expression = query::promql::Parse(text, times);
    if (!expression.ok()) continue;
    ++valid;
    SCOPED_TRACE(text);
    const std::string printed = Reprinted(text, seed % 60);
    ASSERT_EQ(Reprinted(printed, seed % 60), printed);
    ASSERT_EQ(Meaning(Must(query::promql::Parse(printed, times))), Meaning(*expression)) << printed;
  }
  EXPECT_GT(valid, 1000);
}

}  // namespace
}  // namespace silverback::test
