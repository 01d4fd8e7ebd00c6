#include "silverback/storage/series/matcher.h"
#include "silverback/storage/series/series_key.h"

#include <re2/re2.h>

#include <algorithm>

namespace silverback::storage {
namespace {

std::vector<ValuePrefix> PrefixesOf(const std::string& pattern, const RE2& regex) {
  if (auto prefixes = PrefixesOfRegex(pattern)) return *std::move(prefixes);

  // RE2's bounds would miss matches, as it forgets a leading literal when it tests a word boundary.
  if (pattern.find(R"(\b)") != std::string::npos || pattern.find(R"(\B)") != std::string::npos)
    return {ValuePrefix()};
  // RE2 can bound the matches of any other pattern, at a cost that grows with its size.
  constexpr int kMaxProgramSize = 1000;
  constexpr int kMaxPrefixBytes = 64;
  std::string lowest;
  std::string highest;
  if (regex.ProgramSize() > kMaxProgramSize ||
      !regex.PossibleMatchRange(&lowest, &highest, kMaxPrefixBytes))
    return {ValuePrefix()};
  lowest.erase(std::ranges::mismatch(lowest, highest).in1, lowest.end());
  return {ValuePrefix{std::move(lowest)}};
}

}  // namespace

StatusOr<std::shared_ptr<const RE2>> CompileRegex(const std::string& pattern, bool captures) {
  RE2::Options options;
  options.set_log_errors(false);
  options.set_dot_nl(true);
  options.set_never_capture(!captures);
  auto regex = std::make_shared<const RE2>(pattern, options);
  if (regex->error_code() == RE2::ErrorBadPerlOp) {
    std::string spelled = pattern;
    RE2::GlobalReplace(&spelled, R"(\(\?<(\w+>))", R"((?P<\1)");
    regex = std::make_shared<const RE2>(spelled, options);
  }
  if (!regex->ok()) return Invalid("invalid regular expression: {}", regex->error());
  return regex;
}

Status RegexQuota::Charge(const Matcher& matcher) {
  constexpr size_t kMaxInstructions = 1'500'000;
  // An instruction takes 8 bytes, and even the shortest expression takes some thousands of bytes.
  if (matcher.program_size() > 0) spent_ += matcher.program_size() + 256;
  if (spent_ <= kMaxInstructions) return OkStatus();
  return Invalid("the regular expressions compile to over {} instructions", kMaxInstructions);
}

size_t Matcher::program_size() const { return regex_ ? regex_->ProgramSize() : 0; }

StatusOr<Matcher> Matcher::Make(std::string name, MatchOp op, std::string value) {
  Matcher matcher(std::move(name), op, std::move(value));
  if (op == MatchOp::kRegex || op == MatchOp::kNotRegex) {
    SB_ASSIGN_OR_RETURN(matcher.regex_, CompileRegex(matcher.value_, /*captures=*/false));
    matcher.Simplify();
  }
  matcher.needs_label_ = !matcher.Matches("");
  if (matcher.needs_label_) {
    matcher.prefixes_ = op == MatchOp::kRegex   ? PrefixesOf(matcher.value_, *matcher.regex_)
                        : op == MatchOp::kEqual ? std::vector<ValuePrefix>{{matcher.value_, true}}
                                                : std::vector<ValuePrefix>(1);
  }
  return matcher;
}

Matcher Matcher::Equal(std::string name, std::string value) {
  return *Make(std::move(name), MatchOp::kEqual, std::move(value));
}

void Matcher::Simplify() {
  std::optional<std::vector<ValuePrefix>> prefixes = PrefixesOfRegex(value_);
  if (!prefixes) return;
  if (std::ranges::all_of(*prefixes, &ValuePrefix::is_whole)) {
    for (ValuePrefix& literal : *prefixes) literals_.push_back(std::move(literal.text));
  } else if (prefixes->size() == 1 && value_.ends_with(".*")) {
    const std::vector<ValuePrefix> literal = {{prefixes->front().text, true}};
    if (PrefixesOfRegex(std::string_view(value_).substr(0, value_.size() - 2)) == literal)
      required_prefix_ = literal[0].text;
  }
}

bool Matcher::PatternMatches(std::string_view value) const {
  if (!regex_) return value == value_;
  if (required_prefix_) return value.starts_with(*required_prefix_);
  if (!literals_.empty())
    return std::ranges::binary_search(literals_, value, std::less<std::string_view>());
  return RE2::FullMatch({value.data(), value.size()}, *regex_);
}

bool Matcher::Matches(std::string_view value) const {
  return PatternMatches(value) == (op_ == MatchOp::kEqual || op_ == MatchOp::kRegex);
}

bool HasNonEmptyMatcher(const Selector& selector) {
  return std::ranges::any_of(selector, &Matcher::needs_label);
}

bool Matches(const Selector& selector, std::string_view key) {
  return std::ranges::all_of(selector, [&](const Matcher& matcher) {
    return matcher.Matches(LabelValue(key, matcher.name()));
  });
}

}  // namespace silverback::storage
