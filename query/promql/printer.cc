#include "silverback/query/promql/printer.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "silverback/query/number_text.h"
#include "silverback/query/promql/functions.h"
#include "silverback/query/promql/tokens.h"

namespace silverback::query::promql {
namespace {

std::string LabelListText(std::vector<std::string> names) {
  for (std::string& name : names) name = LabelNameText(name);
  return fmt::format("({})", fmt::join(names, ", "));
}

std::string SignedDurationText(int64_t ms) {
  return (ms < 0 ? "-" : "") + FormatDuration(std::abs(ms));
}

std::string LiteralText(Literal literal) {
  if (!literal.has_unit) return FormatPlainly(literal.value);
  return (std::signbit(literal.value) ? "-" : "") +
         FormatDuration(std::llround(std::abs(literal.value) * 1000));
}

std::string ArithmeticText(const Duration& duration) {
  std::vector<std::string> operands;
  operands.reserve(duration.operands.size());
  for (const Duration& operand : duration.operands) operands.push_back(ArithmeticText(operand));
  const std::string_view operation = OperationOf(duration);
  switch (duration.kind) {
    case Duration::Kind::kLiteral:
      return LiteralText(duration.literal);
    case Duration::Kind::kSign:
      return fmt::format("{}{}", operation, operands[0]);
    case Duration::Kind::kBinary:
      return fmt::format("{} {} {}", operands[0], operation, operands[1]);
    default:
      return fmt::format("{}({})", operation, fmt::join(operands, ", "));
  }
}

std::string DurationText(const Duration& written, int64_t ms) {
  return written.IsLiteral() ? SignedDurationText(ms) : ArithmeticText(written);
}

std::string AnchorText(const Timing& timing) {
  switch (timing.anchor) {
    case Timing::Anchor::kStep:
      return "";
    case Timing::Anchor::kTime:
      return fmt::format(" @ {:.3f}", Seconds(timing.anchor_ms));
    default:
      return timing.anchor == Timing::Anchor::kStart ? " @ start()" : " @ end()";
  }
}

// Returns what follows a selector's matchers, or a subquery's operand.
std::string TimingText(const Expression& expression) {
  const Timing& timing = expression.timing;
  const std::string anchor = AnchorText(timing);
  const std::string edges =
      timing.edges == Edges::kPlain ? "" : fmt::format(" {}", NameOf(timing.edges));
  std::string offset;
  if (timing.offset_ms && (*timing.offset_ms != 0 || !timing.written_offset->IsLiteral())) {
    offset = " offset " + DurationText(*timing.written_offset, *timing.offset_ms);
  }
  if (expression.type == Type::kInstantVector) {
    // At the end, an offset that starts with a parenthesis would take in the operators after it.
    return offset.starts_with(" offset (") ? offset + anchor + edges : anchor + edges + offset;
  }
  std::string range = DurationText(*timing.written_range, timing.range_ms);
  if (expression.kind == Expression::Kind::kSubquery) range += ':';
  if (timing.written_step) range += DurationText(*timing.written_step, timing.step_ms);
  return fmt::format("[{}]{}{}{}", range, edges, anchor, offset);
}

std::string SelectorText(const Expression& selector) {
  std::vector<std::string> matchers;
  for (const storage::Matcher& matcher :
       std::span(selector.selector).subspan(selector.text.empty() ? 0 : 1)) {
    matchers.push_back(fmt::format("{}{}{}", LabelNameText(matcher.name()), NameOf(matcher.op()),
                                   QuotedString(matcher.value())));
  }
  std::ranges::sort(matchers);
  if (matchers.empty() && !selector.text.empty()) return selector.text;
  return fmt::format("{}{{{}}}", selector.text, fmt::join(matchers, ","));
}

// Whether the expression starts with a metric whose name would pass for a modifier of an operator.
bool StartsLikeModifier(const Expression& expression) {
  using enum Expression::Kind;
  if (expression.kind == kBinary) return StartsLikeModifier(expression.operands[0]);
  if (expression.kind != kSelector) return false;
  const std::string name = Lowered(expression.text);
  return name == "bool" || name == "on" || name == "ignoring";
}

std::string OperatorText(const Expression& binary) {
  std::string text(NameOf(binary.op));
  if (binary.returns_bool) text += " bool";
  const auto& [names, is_on] = binary.labels;
  if (is_on || !names.empty() || binary.many != ManySide::kNone ||
      StartsLikeModifier(binary.operands[1])) {
    text += (is_on ? " on " : " ignoring ") + LabelListText(names);
  }
  if (binary.many != ManySide::kNone) {
    text += binary.many == ManySide::kLeft ? " group_left " : " group_right ";
    text += LabelListText(binary.copied_labels);
  }
  const auto fill = [](std::string_view word, std::optional<double> value) {
    return value ? fmt::format(" {} ({})", word, FormatPlainly(*value)) : "";
  };
  if (fill("", binary.fill_left) == fill("", binary.fill_right))
    return text + fill("fill", binary.fill_left);
  return text + fill("fill_left", binary.fill_left) + fill("fill_right", binary.fill_right);
}

std::string CallText(const Expression& call) {
  const auto& [names, is_by] = call.labels;
  if (!call.function->aggregates || (is_by && names.empty()))
    return std::string(call.function->name);
  return fmt::format("{} {} {} ", call.function->name, is_by ? "by" : "without",
                     LabelListText(names));
}

// The text of an expression, before it is broken into lines.
struct Phrase {
  enum class Shape : uint8_t {
    kAffixed,  // `head`, the operand if there is one, and `tail`.
    kInfix,    // `head` is between two operands.
    kList,     // `head`, and the operands in parentheses.
  };

  Shape shape = Shape::kAffixed;
  std::string head;
  std::string tail;
  std::vector<Phrase> operands;
  size_t bytes = 0;  // Its length on one line.
};

Phrase PhraseOf(const Expression& expression) {
  using enum Expression::Kind;
  Phrase phrase;
  if (const std::optional<Literal> literal = SignedLiteral(expression)) {
    phrase.head = LiteralText(*literal);
    phrase.bytes = phrase.head.size();
    return phrase;
  }
  switch (expression.kind) {
    case kString:
      phrase.head = QuotedString(expression.text);
      break;
    case kSelector:
      phrase.head = SelectorText(expression);
      [[fallthrough]];
    case kSubquery:
      phrase.tail = TimingText(expression);
      break;
    case kBinary:
      phrase.shape = Phrase::Shape::kInfix;
      phrase.head = OperatorText(expression);
      break;
    case kCall:
      phrase.head = CallText(expression);
      [[fallthrough]];
    case kParentheses:
      phrase.shape = Phrase::Shape::kList;
      break;
    default:
      phrase.head = expression.kind == kNegation ? "-" : "+";
  }
  phrase.bytes = phrase.head.size() + phrase.tail.size();
  for (const Expression& operand : expression.operands) {
    phrase.bytes += phrase.operands.emplace_back(PhraseOf(operand)).bytes;
  }
  if (phrase.shape == Phrase::Shape::kInfix) phrase.bytes += 2;
  if (phrase.shape == Phrase::Shape::kList)
    phrase.bytes += 2 * std::max<size_t>(phrase.operands.size(), 1);
  return phrase;
}

class LineBreaker {
 public:
  explicit LineBreaker(size_t line_bytes) : line_bytes_(line_bytes) {}

  // A line is indented only when it gets its first text, since an operator's first operand is
  // deeper than the operator.
  Status Write(const Phrase& phrase, size_t depth) {
    SB_RETURN_IF_ERROR(CheckPrintedLength(text_.size()));
    const bool breaks = phrase.bytes > line_bytes_ && !phrase.operands.empty();
    const size_t inner = breaks && phrase.shape != Phrase::Shape::kAffixed ? depth + 1 : depth;
    if (phrase.shape == Phrase::Shape::kInfix) {
      SB_RETURN_IF_ERROR(Write(phrase.operands[0], inner));
      text_ += breaks ? '\n' : ' ';
      Put(phrase.head, depth);
      text_ += breaks ? '\n' : ' ';
      return Write(phrase.operands[1], inner);
    }
    const bool is_list = phrase.shape == Phrase::Shape::kList;
    Put(phrase.head, depth);
    if (is_list) Put(breaks ? "(\n" : "(", depth);
    for (const Phrase& operand : phrase.operands) {
      if (&operand != phrase.operands.data()) text_ += breaks ? ",\n" : ", ";
      SB_RETURN_IF_ERROR(Write(operand, inner));
    }
    if (is_list && breaks) text_ += '\n';
    Put(is_list ? std::string_view(")") : phrase.tail, depth);
    return OkStatus();
  }

  std::string Take() { return std::move(text_); }

 private:
  void Put(std::string_view words, size_t depth) {
    if (!words.empty() && (text_.empty() || text_.back() == '\n')) text_.append(2 * depth, ' ');
    text_ += words;
  }

  size_t line_bytes_;
  std::string text_;
};

}  // namespace

std::string QuotedString(std::string_view text) {
  constexpr std::string_view kEscaped = "\a\b\f\n\r\t\v\\\"";
  constexpr std::string_view kLetters = "abfnrtv\\\"";
  std::string quoted = "\"";
  for (const char c : text) {
    if (const size_t known = kEscaped.find(c); known != std::string_view::npos) {
      (quoted += '\\') += kLetters[known];
    } else if (static_cast<unsigned char>(c) < ' ' || c == '\x7f') {
      quoted += fmt::format("\\x{:02x}", static_cast<int>(c));
    } else {
      quoted += c;
    }
  }
  return quoted + '"';
}

std::string LabelNameText(std::string_view name) {
  const bool is_bare = !name.empty() && !IsDigit(name[0]) && std::ranges::all_of(name, IsWordChar);
  return is_bare ? std::string(name) : QuotedString(name);
}

Status CheckPrintedLength(size_t bytes) {
  if (bytes <= kMaxPrintedBytes) return OkStatus();
  return Error(StatusCode::kResourceExhausted, "the printed query would have over {} bytes",
               kMaxPrintedBytes);
}

StatusOr<std::string> Print(const Expression& expression, size_t line_bytes) {
  LineBreaker lines(line_bytes);
  SB_RETURN_IF_ERROR(lines.Write(PhraseOf(expression), 0));
  return lines.Take();
}

std::optional<Literal> SignedLiteral(const Expression& expression) {
  using enum Expression::Kind;
  if (expression.kind == kNumber) return Literal{expression.number, expression.has_unit};
  if (expression.kind != kNegation && expression.kind != kPlus) return std::nullopt;
  std::optional<Literal> literal = SignedLiteral(expression.operands[0]);
  if (literal && expression.kind == kNegation) literal->value = -literal->value;
  return literal;
}

std::string_view OperationOf(const Duration& duration) {
  switch (duration.kind) {
    case Duration::Kind::kStep:
      return "step";
    case Duration::Kind::kRange:
      return "range";
    case Duration::Kind::kMin:
      return "min_of";
    case Duration::Kind::kMax:
      return "max_of";
    case Duration::Kind::kSign:
    case Duration::Kind::kBinary:
      return NameOf(duration.op);
    default:
      return "";
  }
}

std::string_view NameOf(storage::MatchOp op) {
  constexpr std::string_view kNames[] = {"=", "!=", "=~", "!~"};
  return kNames[static_cast<size_t>(op)];
}

}  // namespace silverback::query::promql
