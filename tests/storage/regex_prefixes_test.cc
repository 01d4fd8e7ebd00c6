#include "silverback/storage/series/regex_prefixes.h"

#include <random>

#include "tests/support/seeds.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

TEST(RegexPrefixes, TurnWhatDashboardsSendIntoLookUps) {
  // A prefix that is not a whole value is shown with a star.
  const std::pair<std::string, std::string> cases[] = {
      {"a", "a "},
      {"^(b|a)$", "a b "},
      {R"(10\.0\.0\.1:9100)", "10.0.0.1:9100 "},
      {"(?:api|db)-(1|2)", "api-1 api-2 db-1 db-2 "},
      {"api-.*|api-1|db", "api-* db "},
      {"a.c", "a* "},
      {"api-[0-9]+", "api-* "},
      {"(?i)a", "* "},
      {"(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)(a|b)", "* "},
  };
  for (const auto& [pattern, expected] : cases) {
    const auto matcher = Must(storage::Matcher::Make("a", storage::MatchOp::kRegex, pattern));
    std::string found;
    for (const auto& [text, is_whole] : matcher.prefixes()) found += text + (is_whole ? " " : "* ");
    EXPECT_EQ(found, expected) << pattern;
  }
}

// Returns every text of up to three letters.
std::vector<std::string> ShortTexts() {
  std::vector<std::string> texts = {""};
  for (size_t i = 0; i < 1 + 7 + 7 * 7; ++i) {
    for (const char* letter : {"a", "b", "A", "é", ".", "-", "\n"})
      texts.push_back(texts[i] + letter);
  }
  return texts;
}

std::string RandomPattern(std::mt19937_64& random, int depth) {
  const char* const simple[] = {"a",     "a", "b", "é", "-",  R"(\.)",
                                R"(\-)", "|", "|", ".", ".*", ".+"};
  const char* const others[] = {"^",     "$",     "*",     "+",        "?",     "{2}",
                                "[ab]",  "[^a]",  "(?i)",  "(?m)",     R"(\b)", R"(\B)",
                                R"(\w)", R"(\n)", R"(\z)", R"(\Qa.\E)"};
  std::string pattern;
  for (uint64_t count = random() % 5; count > 0; --count) {
    const uint64_t dice = random() % 10;
    if (dice < 2 && depth < 2) {
      pattern += (dice == 0 ? "(" : "(?:") + RandomPattern(random, depth + 1) + ")";
    } else {
      pattern +=
          dice < 8 ? simple[random() % std::size(simple)] : others[random() % std::size(others)];
    }
  }
  return pattern;
}

void ExpectPrefixesCover(const std::string& pattern, const std::vector<std::string>& texts,
                         int& parsed) {
  const auto matcher = storage::Matcher::Make("a", storage::MatchOp::kRegex, pattern);
  if (!matcher.ok()) return;
  const auto own = storage::PrefixesOfRegex(pattern);
  if (!own && !matcher->needs_label()) return;
  parsed += own ? 1 : 0;
  if (own && matcher->needs_label()) {
    ASSERT_TRUE(std::ranges::equal(*own, matcher->prefixes()));
  }
  const std::span<const storage::ValuePrefix> prefixes = own ? *own : matcher->prefixes();
  for (const auto& [text, is_whole] : prefixes)
    ASSERT_TRUE(!is_whole || matcher->Matches(text)) << pattern << " on " << text;
  for (const std::string& text : texts) {
    const auto covers = [&](const storage::ValuePrefix& prefix) {
      return prefix.is_whole ? text == prefix.text : text.starts_with(prefix.text);
    };
    if (matcher->Matches(text)) {
      ASSERT_EQ(std::ranges::count_if(prefixes, covers), 1) << pattern << " on " << text;
    }
  }
}

TEST(RegexPrefixes, CoverEachValueThatMatchesOnce) {
  const std::vector<std::string> texts = ShortTexts();
  std::mt19937_64 random(1);
  int parsed = 0;
  // What these accept after their first letter depends on that letter.
  for (const char* pattern : {R"(^a\B(b|-))", R"(^a\b(b|-))", R"(^a(^b|-))", R"(^a(?m:^b|-))"})
    ExpectPrefixesCover(pattern, texts, parsed);
  for (int round = 0; round < SeedCount(1500) && !HasFailure(); ++round)
    ExpectPrefixesCover((round % 4 == 0 ? "^" : "") + RandomPattern(random, 0), texts, parsed);
  EXPECT_GT(parsed, 500);
}

}  // namespace
}  // namespace silverback::test
