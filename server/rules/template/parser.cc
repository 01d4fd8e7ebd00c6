#include "silverback/server/rules/template/parser.h"

#include <algorithm>
#include <utility>

#include "silverback/server/rules/template/constants.h"
#include "silverback/server/rules/template/functions.h"
#include "silverback/server/rules/template/lexer.h"
#include "silverback/server/rules/template/runes.h"
#include "silverback/server/rules/template/template_limits.h"

namespace silverback::server::templates {
namespace {

bool IsBlank(const Node& list) {
  return std::ranges::all_of(list.children, [](const Node& node) {
    return node.kind == Node::Kind::kText &&
           node.text.find_first_not_of(" \t\r\n") == std::string::npos;
  });
}

// After an error, position() is where it was found.
class Parser {
 public:
  explicit Parser(Syntax& syntax) : syntax_(syntax), tokens_(Tokenize(syntax.source)) {
    for (const Shorthand& shorthand : kShorthands) variables_.emplace_back(shorthand.variable);
  }

  Status Run() {
    SB_ASSIGN_OR_RETURN(syntax_.body, ParseList(0));
    if (Peek().kind == Token::Kind::kEnd) return OkStatus();
    return Invalid("unexpected {{{{{}}}}}", Peek(1).text);
  }

  size_t position() const { return Peek().position; }

 private:
  const Token& Peek(size_t ahead = 0) const {
    return tokens_[std::min(next_ + ahead, tokens_.size() - 1)];
  }
  // Whether a token is that keyword or mark.
  bool Is(std::string_view text, size_t ahead = 0) const {
    return Peek(ahead).text == text && Peek(ahead).kind != Token::Kind::kText;
  }
  bool Accept(std::string_view text) {
    if (!Is(text)) return false;
    ++next_;
    return true;
  }
  Status Expect(std::string_view text, std::string_view context) {
    return Accept(text) ? OkStatus() : Unexpected(context);
  }
  Status Unexpected(std::string_view context) const {
    if (Peek().kind == Token::Kind::kError) return Invalid("{}", Peek().text);
    if (Peek().kind == Token::Kind::kEnd) return Invalid("unexpected EOF");
    return Invalid("unexpected {} in {}", Quote(Peek().text), context);
  }
  static Status CheckNesting(size_t depth) {
    if (depth <= kMaxNesting) return OkStatus();
    return Invalid("it is nested over {} levels deep", kMaxNesting);
  }

  // Stops before {{end}}, {{else}} or the end of the source.
  StatusOr<Node> ParseList(size_t depth) {
    SB_RETURN_IF_ERROR(CheckNesting(depth));
    Node list{Node::Kind::kList, position()};
    while (Peek().kind != Token::Kind::kEnd) {
      if (Peek().kind == Token::Kind::kText) {
        list.children.push_back({Node::Kind::kText, position(), Peek().text});
        ++next_;
        continue;
      }
      if (Is("end", 1) || Is("else", 1)) break;
      SB_RETURN_IF_ERROR(Expect("{{", "input"));
      if (depth == 0 && Accept("define")) {
        SB_ASSIGN_OR_RETURN(const std::string name, ParseName("define clause"));
        SB_RETURN_IF_ERROR(Expect("}}", "define clause"));
        SB_RETURN_IF_ERROR(ParseDefinition(name, depth));
      } else {
        SB_ASSIGN_OR_RETURN(list.children.emplace_back(), ParseAction(depth));
      }
    }
    return list;
  }

  Status ExpectEnd() {
    if (Is("else", 1)) return Invalid("expected end; found {{{{else}}}}");
    SB_RETURN_IF_ERROR(Expect("{{", "input"));
    SB_RETURN_IF_ERROR(Expect("end", "input"));
    return Expect("}}", "end");
  }

  StatusOr<std::string> ParseName(std::string_view context) {
    if (Peek().kind != Token::Kind::kString) return Unexpected(context);
    SB_ASSIGN_OR_RETURN(const Value name, ParseConstant(Peek()));
    ++next_;
    return std::get<std::string>(name.content);
  }

  // A definition sees neither the variables nor the loops around it.
  Status ParseDefinition(const std::string& name, size_t depth) {
    std::vector<std::string> variables = std::exchange(variables_, {"$"});
    const size_t loops = std::exchange(loops_, 0);
    SB_ASSIGN_OR_RETURN(Node body, ParseList(depth + 1));
    variables_ = std::move(variables);
    loops_ = loops;
    if (Node& defined = syntax_.definitions[name]; IsBlank(defined)) {
      defined = std::move(body);
    } else if (!IsBlank(body)) {
      return Invalid("template: multiple definition of template {}", Quote(name));
    }
    return ExpectEnd();
  }

  StatusOr<Node> ParseAction(size_t depth) {
    if (Is("if") || Is("with") || Is("range")) return ParseBranch(depth);
    Node action{Node::Kind::kAction, position()};
    const std::string& word = Peek().text;
    if (Accept("break") || Accept("continue")) {
      if (loops_ == 0) return Invalid("{{{{{}}}}} outside {{{{range}}}}", word);
      action.kind = word == "break" ? Node::Kind::kBreak : Node::Kind::kContinue;
      SB_RETURN_IF_ERROR(Expect("}}", "{{" + word + "}}"));
    } else if (Accept("template") || Accept("block")) {
      const std::string context = word + " clause";
      action = {Node::Kind::kTemplate, position()};
      SB_ASSIGN_OR_RETURN(action.text, ParseName(context));
      if (word == "template" && Accept("}}")) return action;
      SB_ASSIGN_OR_RETURN(action.children.emplace_back(), ParsePipeline(context, "}}", depth));
      if (word == "block") SB_RETURN_IF_ERROR(ParseDefinition(action.text, depth));
    } else {
      SB_ASSIGN_OR_RETURN(action.children.emplace_back(), ParsePipeline("command", "}}", depth));
    }
    return action;
  }

  StatusOr<Node> ParseBranch(size_t depth) {
    const std::string& word = tokens_[next_++].text;
    const size_t loop = word == "range" ? 1 : 0;
    Node branch{loop == 1      ? Node::Kind::kRange
                : word == "if" ? Node::Kind::kIf
                               : Node::Kind::kWith,
                position()};
    const size_t outer_variables = variables_.size();
    SB_ASSIGN_OR_RETURN(branch.children.emplace_back(), ParsePipeline(word, "}}", depth));
    loops_ += loop;
    SB_ASSIGN_OR_RETURN(branch.children.emplace_back(), ParseList(depth + 1));
    loops_ -= loop;

    const bool has_else = Is("else", 1);
    if (has_else) next_ += 2;
    if (has_else && loop == 0 && Is(word)) {
      // In `else if` and `else with`, one {{end}} closes both.
      SB_ASSIGN_OR_RETURN(branch.children.emplace_back(), ParseBranch(depth + 1));
    } else {
      if (has_else) {
        SB_RETURN_IF_ERROR(Expect("}}", "else"));
        SB_ASSIGN_OR_RETURN(branch.children.emplace_back(), ParseList(depth + 1));
      }
      SB_RETURN_IF_ERROR(ExpectEnd());
    }
    variables_.resize(outer_variables);
    return branch;
  }

  Status ParseDeclarations(std::string_view context, Node& pipeline) {
    while (Peek().kind == Token::Kind::kVariable && (Is(":=", 1) || Is("=", 1) || Is(",", 1))) {
      pipeline.names.push_back(Peek().text);
      variables_.push_back(Peek().text);
      pipeline.is_assignment = Is("=", 1);
      const bool has_more = Is(",", 1);
      next_ += 2;
      if (!has_more) return OkStatus();
      if (context != "range" || pipeline.names.size() > 1)
        return Invalid("too many declarations in {}", context);
    }
    return pipeline.names.empty() ? OkStatus() : Invalid("range can only initialize variables");
  }

  StatusOr<Node> ParsePipeline(std::string_view context, std::string_view end, size_t depth) {
    SB_RETURN_IF_ERROR(CheckNesting(depth));
    Node pipeline{Node::Kind::kPipeline, position()};
    SB_RETURN_IF_ERROR(ParseDeclarations(context, pipeline));
    while (!Is(end)) {
      Node& command = pipeline.children.emplace_back(Node{Node::Kind::kCommand, position()});
      do {
        if (!command.children.empty() && Is("}}")) return Invalid("unclosed left paren");
        if (!command.children.empty() && !Peek().follows_space) return Unexpected("operand");
        SB_ASSIGN_OR_RETURN(command.children.emplace_back(),
                            ParseOperand(command.children.empty() ? context : "operand", depth));
      } while (!Is(end) && !Accept("|"));
      const Node::Kind first = command.children[0].kind;
      if (pipeline.children.size() > 1 &&
          (first == Node::Kind::kConstant || first == Node::Kind::kDot)) {
        return Invalid("non executable command in pipeline stage {}", pipeline.children.size());
      }
    }
    if (pipeline.children.empty()) return Invalid("missing value for {}", context);
    ++next_;
    return pipeline;
  }

  StatusOr<Node> ParseOperand(std::string_view context, size_t depth) {
    Node fields{Node::Kind::kFields, position()};
    Node term{Node::Kind::kDot, position()};
    if (Peek().kind == Token::Kind::kField) {
      fields.names.push_back(tokens_[next_++].text.substr(1));
    } else {
      SB_ASSIGN_OR_RETURN(term, ParseTerm(context, depth));
    }
    const auto is_at_field = [&] {
      return Peek().kind == Token::Kind::kField && !Peek().follows_space;
    };
    if (is_at_field()) {
      if (term.kind == Node::Kind::kConstant || term.text == ".")
        return Invalid("unexpected . after term {}", Quote(term.text));
      fields.position = position();
    }
    while (is_at_field()) fields.names.push_back(tokens_[next_++].text.substr(1));
    if (fields.names.empty()) return term;
    fields.children.push_back(std::move(term));
    return fields;
  }

  StatusOr<Node> ParseTerm(std::string_view context, size_t depth) {
    if (Accept("(")) return ParsePipeline("parenthesized pipeline", ")", depth + 1);
    const Token& token = Peek();
    Node term{Node::Kind::kConstant, token.position, token.text};
    if (Is(".")) {
      term.kind = Node::Kind::kDot;
    } else if (Is("true") || Is("false")) {
      term.constant = {Is("true")};
    } else if (token.kind == Token::Kind::kVariable) {
      if (std::ranges::find(variables_, token.text) == variables_.end())
        return Invalid("undefined variable {}", Quote(token.text));
      term.kind = Node::Kind::kVariable;
    } else if (token.kind == Token::Kind::kWord && !Is("nil")) {
      term.kind = Node::Kind::kFunction;
      term.function = FindFunction(token.text);
      if (term.function == nullptr) return Invalid("function {} not defined", Quote(token.text));
    } else if (token.kind == Token::Kind::kNumber || token.kind == Token::Kind::kString ||
               token.kind == Token::Kind::kRune) {
      SB_ASSIGN_OR_RETURN(term.constant, ParseConstant(token));
    } else if (!Is("nil")) {
      return Unexpected(context);
    }
    ++next_;
    return term;
  }

  Syntax& syntax_;
  const std::vector<Token> tokens_;
  size_t next_ = 0;
  std::vector<std::string> variables_ = {"$"};
  size_t loops_ = 0;
};

}  // namespace

StatusOr<Syntax> ParseSyntax(std::string_view name, std::string_view source) {
  if (source.size() > kMaxSourceBytes) {
    return Invalid("template: {}: it has {} bytes; the limit is {}", name, source.size(),
                   kMaxSourceBytes);
  }
  Syntax syntax{std::string(name), std::string(source)};
  Parser parser(syntax);
  const Status status = parser.Run();
  if (status.ok()) return syntax;
  const auto line = std::ranges::count(source.substr(0, parser.position()), '\n') + 1;
  return WithContext(status, fmt::format("template: {}:{}", name, line));
}

}  // namespace silverback::server::templates
