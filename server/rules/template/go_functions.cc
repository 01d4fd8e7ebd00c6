#include <algorithm>
#include <compare>
#include <cstdint>

#include "silverback/server/outbound/http_client.h"
#include "silverback/server/rules/template/functions.h"
#include "silverback/server/rules/template/printf.h"
#include "silverback/server/rules/template/runes.h"
#include "silverback/server/rules/template/verbs.h"

namespace silverback::server::templates {
namespace {

// Unless `always_spaces`, only neighbours that are not strings get a space between them.
std::string Sprint(std::span<const Value> values, bool always_spaces = false) {
  std::string out;
  for (size_t i = 0; i < values.size(); ++i) {
    if (i > 0 &&
        (always_spaces || (!values[i - 1].Is<std::string>() && !values[i].Is<std::string>())))
      out += ' ';
    AppendFormatted(out, values[i]);
  }
  return out;
}

std::string TextToEscape(const Call& call) {
  std::vector<Value> values(call.arguments.begin(), call.arguments.end());
  for (Value& value : values) {
    if (value.Is<Nil>()) value = {std::string("<no value>")};
  }
  return Sprint(values);
}

StatusOr<Value> EscapeHtml(const Call& call) {
  constexpr std::string_view kSpecial("\"'&<>\0", 6);
  constexpr std::string_view kEntities[] = {"&#34;", "&#39;", "&amp;", "&lt;", "&gt;", "\ufffd"};
  std::string out;
  for (const char c : TextToEscape(call)) {
    const size_t special = kSpecial.find(c);
    out += special == std::string_view::npos ? std::string_view(&c, 1) : kEntities[special];
  }
  return Value{std::move(out)};
}

StatusOr<Value> EscapeJavaScript(const Call& call) {
  const std::string whole = TextToEscape(call);
  std::string out;
  for (std::string_view text = whole; !text.empty();) {
    const std::string_view before = text;
    const uint32_t rune = TakeRune(text);
    if (rune == '<' || rune == '>' || rune == '&' || rune == '=' ||
        (rune != 0x7f && !IsPrintable(rune))) {
      out += fmt::format("\\u{:04X}", rune);
      continue;
    }
    if (rune == '\\' || rune == '\'' || rune == '"') out += '\\';
    out += before.substr(0, before.size() - text.size());
  }
  return Value{std::move(out)};
}

StatusOr<size_t> IndexUpTo(const Value& index, size_t end) {
  if (index.Is<Nil>()) return Invalid("cannot index slice/array with nil");
  const auto* const integer = index.As<Integer>();
  if (integer == nullptr)
    return Invalid("cannot index slice/array with type {}", TypeNameOf(index));
  if (static_cast<uint64_t>(integer->value) > end)
    return Invalid("index out of range: {}", integer->value);
  return static_cast<size_t>(integer->value);
}

StatusOr<Value> ElementAt(const Value& item, const Value& index) {
  if (item.Is<Labels>() || item.Is<Map>()) {
    if (const auto* const key = index.As<std::string>())
      return MemberOf(item, *key).value_or(Value{});
    if (index.Is<Nil>()) return Invalid("value is nil; should be of type string");
    return Invalid("value has type {}; should be string", TypeNameOf(index));
  }
  if (item.Is<Nil>()) return Invalid("index of nil pointer");
  const std::optional<size_t> length = LengthOf(item);
  if (!length) return Invalid("can't index item of type {}", TypeNameOf(item));
  SB_ASSIGN_OR_RETURN(const size_t at, IndexUpTo(index, *length));
  const auto* const vector = item.As<Vector>();
  if (at == *length)
    return Invalid("reflect: {} index out of range", vector != nullptr ? "slice" : "string");
  if (vector != nullptr) return Value{(*vector->samples)[at]};
  return Value{
      Integer{static_cast<uint8_t>(std::get<std::string>(item.content)[at]), Integer::Type::kByte}};
}

StatusOr<Value> Index(const Call& call) {
  Value item = call.arguments[0];
  if (item.Is<Nil>()) return Invalid("index of untyped nil");
  for (const Value& index : call.arguments.subspan(1)) {
    SB_ASSIGN_OR_RETURN(item, ElementAt(item, index));
  }
  return item;
}

StatusOr<Value> Slice(const Call& call) {
  const Value& item = call.arguments[0];
  const std::span<const Value> indexes = call.arguments.subspan(1);
  const auto* const vector = item.As<Vector>();
  if (item.Is<Nil>()) return Invalid("slice of untyped nil");
  if (indexes.size() > 3) return Invalid("too many slice indexes: {}", indexes.size());
  if (vector == nullptr && !item.Is<std::string>())
    return Invalid("can't slice item of type {}", TypeNameOf(item));
  if (vector == nullptr && indexes.size() == 3) return Invalid("cannot 3-index slice a string");
  const size_t length = LengthOf(item).value_or(0);
  size_t bounds[] = {0, length, length};
  for (size_t i = 0; i < indexes.size(); ++i) {
    SB_ASSIGN_OR_RETURN(bounds[i], IndexUpTo(indexes[i], length));
  }
  for (const size_t i : {0, 1}) {
    if (bounds[i] > bounds[i + 1])
      return Invalid("invalid slice index: {} > {}", bounds[i], bounds[i + 1]);
  }
  if (vector == nullptr) return Value{call.Text(0).substr(bounds[0], bounds[1] - bounds[0])};
  const auto part = std::span(*vector->samples).subspan(bounds[0], bounds[1] - bounds[0]);
  call.environment.steps += part.size();
  return Value{Vector{std::make_shared<std::vector<Sample>>(part.begin(), part.end())}};
}

StatusOr<Value> Length(const Call& call) {
  if (const std::optional<size_t> length = LengthOf(call.arguments[0])) return IntValue(*length);
  return Invalid("len of type {}", TypeNameOf(call.arguments[0]));
}

bool IsBasic(const Value& value) {
  return value.Is<bool>() || value.Is<Integer>() || value.Is<double>() || value.Is<std::string>();
}

// Go compares no integer with a float.
Status Incomparable(const Value& a, const Value& b) {
  return Invalid("incompatible types for comparison: {} and {}", TypeNameOf(a), TypeNameOf(b));
}

StatusOr<std::partial_ordering> Compare(const Value& a, const Value& b) {
  if (!IsBasic(a) || !IsBasic(b)) return Invalid("invalid type for comparison");
  if (a.content.index() != b.content.index()) return Incomparable(a, b);
  if (const auto* const number = a.As<double>()) return *number <=> std::get<double>(b.content);
  if (const auto* const integer = a.As<Integer>())
    return std::partial_ordering(integer->value <=> std::get<Integer>(b.content).value);
  if (const auto* const text = a.As<std::string>())
    return std::partial_ordering(*text <=> std::get<std::string>(b.content));
  return Invalid("invalid type for comparison");
}

StatusOr<bool> AreEqual(const Value& a, const Value& b) {
  if (a.Is<Nil>() || b.Is<Nil>()) return a.Is<Nil>() && b.Is<Nil>();
  if (a.content.index() != b.content.index()) return Incomparable(a, b);
  if (a.Is<bool>()) return IsTrue(a) == IsTrue(b);
  if (const auto* const sample = a.As<Sample>())
    return sample->series == std::get<Sample>(b.content).series;
  if (!IsBasic(a)) return Invalid("non-comparable type {}", TypeNameOf(b));
  SB_ASSIGN_OR_RETURN(const std::partial_ordering order, Compare(a, b));
  return std::is_eq(order);
}

template <bool kIsNegated>
StatusOr<Value> Equal(const Call& call) {
  if (call.arguments.size() == 1) return Invalid("missing argument for comparison");
  for (const Value& other : call.arguments.subspan(1)) {
    SB_ASSIGN_OR_RETURN(const bool is_equal, AreEqual(call.arguments[0], other));
    if (is_equal) return Value{!kIsNegated};
  }
  return Value{kIsNegated};
}

// `gt` and `ge` are the negations of `le` and `lt`, so they hold for NaN.
template <bool kOrEqual, bool kIsNegated>
StatusOr<Value> Less(const Call& call) {
  SB_ASSIGN_OR_RETURN(const std::partial_ordering order,
                      Compare(call.arguments[0], call.arguments[1]));
  return Value{(kOrEqual ? std::is_lteq(order) : std::is_lt(order)) != kIsNegated};
}

constexpr Function kGoFunctions[] = {
    {"and", "a*", nullptr},
    {"or", "a*", nullptr},
    {"not", "a",
     [](const Call& call) -> StatusOr<Value> { return Value{!IsTrue(call.arguments[0])}; }},
    {"eq", "a*", Equal<false>},
    {"ne", "aa", Equal<true>},
    {"lt", "aa", Less<false, false>},
    {"le", "aa", Less<true, false>},
    {"gt", "aa", Less<true, true>},
    {"ge", "aa", Less<false, true>},
    {"len", "a", Length},
    {"index", "a*", Index},
    {"slice", "a*", Slice},
    {"print", "*",
     [](const Call& call) -> StatusOr<Value> { return Value{Sprint(call.arguments)}; }},
    {"println", "*",
     [](const Call& call) -> StatusOr<Value> {
       return Value{Sprint(call.arguments, true) + '\n'};
     }},
    {"printf", "s*",
     [](const Call& call) -> StatusOr<Value> {
       return Value{Sprintf(call.Text(0), call.arguments.subspan(1))};
     }},
    {"html", "*", EscapeHtml},
    {"js", "*", EscapeJavaScript},
    {"urlquery", "*",
     [](const Call& call) -> StatusOr<Value> {
       return Value{EscapeQueryComponent(TextToEscape(call))};
     }},
    // No value that a template can reach is a function.
    {"call", "a*",
     [](const Call& call) -> StatusOr<Value> {
       return Invalid("non-function of type {}", TypeNameOf(call.arguments[0]));
     }},
};

}  // namespace

std::span<const Function> GoFunctions() { return kGoFunctions; }

const Function* FindFunction(std::string_view name) {
  for (const std::span<const Function> functions : {GoFunctions(), PrometheusFunctions()}) {
    const auto found = std::ranges::find(functions, name, &Function::name);
    if (found != functions.end()) return &*found;
  }
  return nullptr;
}

}  // namespace silverback::server::templates
