#include "silverback/storage/index/matcher.h"

#include <re2/re2.h>

#include <algorithm>

namespace silverback::storage {

StatusOr<Matcher> Matcher::Make(std::string name, MatchOp op, std::string value) {
  Matcher matcher(std::move(name), op, std::move(value));
  if (op == MatchOp::kRegex || op == MatchOp::kNotRegex) {
    RE2::Options options;
    options.set_log_errors(false);
    options.set_dot_nl(true);
    options.set_never_capture(true);
    matcher.regex_ = std::make_shared<RE2>(matcher.value_, options);
    if (!matcher.regex_->ok()) {
      return Invalid("invalid regular expression: {}", matcher.regex_->error());
    }
  }
  matcher.needs_label_ = !matcher.Matches("");
  return matcher;
}

Matcher Matcher::Equal(std::string name, std::string value) {
  return *Make(std::move(name), MatchOp::kEqual, std::move(value));
}

bool Matcher::Matches(std::string_view value) const {
  const bool hit = regex_ ? RE2::FullMatch({value.data(), value.size()}, *regex_) : value == value_;
  return hit == (op_ == MatchOp::kEqual || op_ == MatchOp::kRegex);
}

bool NeedsALabel(const Selector& selector) {
  return std::ranges::any_of(selector, &Matcher::needs_label);
}

}  // namespace silverback::storage
