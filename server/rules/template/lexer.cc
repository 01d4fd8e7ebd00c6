#include "silverback/server/rules/template/lexer.h"

#include <algorithm>

#include "silverback/base/status.h"
#include "silverback/query/text_scanner.h"
#include "silverback/server/rules/template/printf.h"
#include "silverback/server/rules/template/runes.h"

namespace silverback::server::templates {
namespace {

constexpr std::string_view kSpaces = " \t\r\n";

class Lexer {
 public:
  explicit Lexer(std::string_view source) : source_(source) {}

  std::vector<Token> Run() && {
    Status status;
    while (status.ok() && at_ < source_.size()) status = TakeTextAndAction();
    tokens_.push_back({status.ok() ? Token::Kind::kEnd : Token::Kind::kError,
                       std::string(MessageOf(status)), at_});
    return std::move(tokens_);
  }

 private:
  std::string_view rest() const { return source_.substr(at_); }

  bool IsAt(size_t position, std::string_view characters) const {
    return position < source_.size() &&
           characters.find(source_[position]) != std::string_view::npos;
  }
  bool AcceptOneOf(std::string_view characters) {
    if (!IsAt(at_, characters)) return false;
    ++at_;
    return true;
  }
  void Skip(std::string_view characters) {
    at_ = std::min(source_.find_first_not_of(characters, at_), source_.size());
  }
  void SkipWord() {
    for (std::string_view text = rest(); !text.empty(); at_ = source_.size() - text.size()) {
      const char32_t rune = TakeRune(text);
      if (rune != '_' && !IsLetterOrDigit(rune)) return;
    }
  }
  std::string DescribeNextRune() const {
    std::string_view text = rest();
    const Value rune = IntValue(TakeRune(text));
    return Sprintf("%#U", {&rune, 1});
  }

  Status TakeTextAndAction() {
    const size_t open = std::min(source_.find("{{", at_), source_.size());
    const bool trims = IsAt(open + 2, "-") && IsAt(open + 3, kSpaces);
    std::string_view text = source_.substr(at_, open - at_);
    if (trims) text = text.substr(0, text.find_last_not_of(kSpaces) + 1);
    if (!text.empty()) tokens_.push_back({Token::Kind::kText, std::string(text), at_});
    at_ = open;
    if (at_ == source_.size()) return OkStatus();

    at_ += trims ? 4 : 2;
    if (rest().starts_with("/*")) {
      const size_t end = source_.find("*/", at_ + 2);
      if (end == std::string_view::npos) return Invalid("unclosed comment");
      at_ = end + 2;
      return AcceptClose() ? OkStatus() : Invalid("comment ends before closing delimiter");
    }
    tokens_.push_back({Token::Kind::kOpen, "{{", open});
    for (bool follows_space = false;;) {
      const size_t start = at_;
      if (AcceptClose()) {
        tokens_.push_back({Token::Kind::kClose, "}}", start});
        return OkStatus();
      }
      if (AcceptOneOf(kSpaces)) {
        follows_space = true;
        continue;
      }
      SB_ASSIGN_OR_RETURN(const Token::Kind kind, TakeToken());
      tokens_.push_back(
          {kind, std::string(source_.substr(start, at_ - start)), start, follows_space});
      follows_space = false;
    }
  }

  bool AcceptClose() {
    if (IsAt(at_, kSpaces) && rest().substr(1).starts_with("-}}")) {
      at_ += 4;
      Skip(kSpaces);
      return true;
    }
    if (!rest().starts_with("}}")) return false;
    at_ += 2;
    return true;
  }

  StatusOr<Token::Kind> TakeToken() {
    if (at_ == source_.size()) return Invalid("unclosed action");
    const size_t start = at_;
    const char first = source_[at_];
    if (first == '"' || first == '\'' || first == '`') return TakeQuoted(first);
    if (IsAt(at_, "+-") || IsAt(first == '.' ? at_ + 1 : at_, "0123456789")) return TakeNumber();
    if (AcceptOneOf(":")) {
      if (AcceptOneOf("=")) return Token::Kind::kMark;
      return Invalid("expected :=");
    }

    AcceptOneOf("$.");
    SkipWord();
    if (at_ == start) {
      if (first < ' ' || first > '~')
        return Invalid("unrecognized character in action: {}", DescribeNextRune());
      ++at_;
      return Token::Kind::kMark;
    }
    if (at_ < source_.size() && !IsAt(at_, " \t\r\n.,|:()") && !rest().starts_with("}}"))
      return Invalid("bad character {}", DescribeNextRune());
    if (first == '.') return at_ == start + 1 ? Token::Kind::kMark : Token::Kind::kField;
    return first == '$' ? Token::Kind::kVariable : Token::Kind::kWord;
  }

  StatusOr<Token::Kind> TakeQuoted(char quote) {
    for (++at_; at_ < source_.size() && (quote == '`' || source_[at_] != '\n'); ++at_) {
      if (AcceptOneOf({&quote, 1}))
        return quote == '\'' ? Token::Kind::kRune : Token::Kind::kString;
      if (source_[at_] == '\\' && quote != '`' && at_ + 1 < source_.size()) ++at_;
    }
    return Invalid("unterminated {}", quote == '"'   ? "quoted string"
                                      : quote == '`' ? "raw quoted string"
                                                     : "character constant");
  }

  // The parser checks the digits.
  Token::Kind TakeNumber() {
    AcceptOneOf("+-");
    const std::string_view exponent_marks = IsAt(at_ + 1, "xX") ? "pP" : "eE";
    while (at_ < source_.size() && (query::IsWordChar(source_[at_]) || source_[at_] == '.')) {
      if (IsAt(at_++, exponent_marks)) AcceptOneOf("+-");
    }
    return Token::Kind::kNumber;
  }

  const std::string_view source_;
  size_t at_ = 0;
  std::vector<Token> tokens_;
};

}  // namespace

std::vector<Token> Tokenize(std::string_view source) { return Lexer(source).Run(); }

}  // namespace silverback::server::templates
