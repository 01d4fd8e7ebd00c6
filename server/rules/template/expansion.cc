#include "silverback/server/rules/template/expansion.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "silverback/server/rules/template/functions.h"
#include "silverback/server/rules/template/runes.h"
#include "silverback/server/rules/template/template_limits.h"
#include "silverback/server/rules/template/time_methods.h"
#include "silverback/server/rules/template/verbs.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::templates {
namespace {

// Prints a node for an error, as Go does.
std::string DescribeNode(const Node& node) {
  const auto as_operand = [](const Node& child) {
    return child.kind == Node::Kind::kPipeline ? "(" + DescribeNode(child) + ")"
                                               : DescribeNode(child);
  };
  std::string text;
  switch (node.kind) {
    case Node::Kind::kPipeline:
      for (const std::string& name : node.names) text += (text.empty() ? "" : ", ") + name;
      if (!text.empty()) text += node.is_assignment ? " = " : " := ";
      [[fallthrough]];
    case Node::Kind::kCommand:
      for (const char* separator = ""; const Node& child : node.children) {
        text += std::exchange(separator, node.kind == Node::Kind::kCommand ? " " : " | ");
        text += as_operand(child);
      }
      return text;
    case Node::Kind::kFields:
      text = as_operand(node.children[0]);
      for (const std::string& name : node.names) (text += '.') += name;
      return text;
    case Node::Kind::kTemplate:
      return fmt::format("{{{{template {}{}}}}}", Quote(node.text),
                         node.children.empty() ? "" : " " + DescribeNode(node.children[0]));
    case Node::Kind::kConstant:
    case Node::Kind::kDot:
    case Node::Kind::kVariable:
    case Node::Kind::kFunction:
      return node.text;
    default:
      return "...";
  }
}

std::string_view TypeOfParameter(char parameter) {
  return parameter == 's'   ? "string"
         : parameter == 'v' ? "template.queryResult"
                            : "*template.sample";
}

Status CheckType(const Value& value, char parameter) {
  if (parameter == 'a' || TypeNameOf(value) == TypeOfParameter(parameter)) return OkStatus();
  if (value.Is<Nil>()) return Invalid("invalid value; expected {}", TypeOfParameter(parameter));
  return Invalid("wrong type for value; expected {}; got {}", TypeOfParameter(parameter),
                 TypeNameOf(value));
}

class Expansion {
 public:
  Expansion(const Syntax& syntax, const TemplateData& data)
      : syntax_(syntax), environment_{data}, name_(syntax.name), at_(&syntax.body) {
    for (const auto& [name, value] : data.external_labels) {
      if (!value.empty()) storage::PutLabel(external_labels_, {name, value});
    }
    const Value values[] = {{Labels{data.sample.key}},
                            {Labels{external_labels_}},
                            {std::string(data.external_url)},
                            ValueOfSample(data.sample)};
    variables_.push_back({"$", {Root{&fields_}}});
    for (size_t i = 0; i < std::size(kShorthands); ++i) {
      fields_.emplace_back(kShorthands[i].field, values[i]);
      variables_.push_back({kShorthands[i].variable, values[i]});
    }
  }

  StatusOr<std::string> Run() && {
    const StatusOr<Flow> flow = Execute(syntax_.body, {Root{&fields_}}, 0);
    if (flow.ok()) return std::move(out_);
    return WithContext(
        flow.status(),
        fmt::format("error executing template {0}: template: {0}:{1}: executing {2} at <{3}>",
                    syntax_.name, LineAndColumn(), Quote(name_), DescribeNode(*at_)));
  }

 private:
  enum class Flow : uint8_t { kNext, kBreak, kContinue };

  struct Variable {
    std::string_view name;
    Value value;
  };

  // What a function or a method is called with. The piped value comes last.
  struct Arguments {
    size_t size() const { return operands.size() + (piped == nullptr ? 0 : 1); }

    std::span<const Node> operands = {};
    const Value* piped = nullptr;
  };

  // Prometheus puts the declarations of the shorthands on the first line.
  std::string LineAndColumn() const {
    const std::string_view before = std::string_view(syntax_.source).substr(0, at_->position);
    const auto line = std::ranges::count(before, '\n') + 1;
    size_t column = before.size() - (before.rfind('\n') + 1);
    for (const auto& [variable, field] : kShorthands)
      column += line == 1 ? fmt::format("{{{{{} := .{}}}}}", variable, field).size() : 0;
    return fmt::format("{}:{}", line, column);
  }

  Status TakeSteps(size_t steps) {
    environment_.steps += steps;
    if (environment_.steps <= kMaxSteps) return OkStatus();
    return Invalid("it takes over {} steps", kMaxSteps);
  }
  Status CountText(size_t bytes) {
    if (bytes > kMaxTextBytes) return Invalid("it makes a text of over {} bytes", kMaxTextBytes);
    return TakeSteps(1 + bytes / kBytesPerStep);
  }
  StatusOr<Value> Counted(StatusOr<Value> value) {
    if (!value.ok()) return value;
    const auto* const text = value->As<std::string>();
    const auto* const labels = value->As<Labels>();
    SB_RETURN_IF_ERROR(CountText(text != nullptr     ? text->size()
                                 : labels != nullptr ? labels->key.size()
                                                     : 0));
    return value;
  }

  StatusOr<Flow> Execute(const Node& node, const Value& dot, size_t depth) {
    SB_RETURN_IF_ERROR(TakeSteps(1));
    switch (node.kind) {
      case Node::Kind::kList:
        for (const Node& child : node.children) {
          SB_ASSIGN_OR_RETURN(const Flow flow, Execute(child, dot, depth));
          if (flow != Flow::kNext) return flow;
        }
        return Flow::kNext;
      case Node::Kind::kBreak:
        return Flow::kBreak;
      case Node::Kind::kContinue:
        return Flow::kContinue;
      case Node::Kind::kText:
        out_ += node.text;
        break;
      case Node::Kind::kAction: {
        SB_ASSIGN_OR_RETURN(const Value value, EvaluatePipeline(node.children[0], dot));
        if (node.children[0].names.empty()) Print(value);
        break;
      }
      default: {
        at_ = &node;
        if (depth >= kMaxNesting) return Invalid("it is nested over {} levels deep", kMaxNesting);
        if (node.kind == Node::Kind::kTemplate) return ExecuteDefinition(node, dot, depth + 1);
        const size_t outer_variables = variables_.size();
        StatusOr<Flow> flow = ExecuteBranch(node, dot, depth + 1);
        variables_.resize(outer_variables);
        return flow;
      }
    }
    if (out_.size() > kMaxTextBytes) return Invalid("its output has over {} bytes", kMaxTextBytes);
    return Flow::kNext;
  }

  void Print(const Value& value) {
    const size_t start = out_.size();
    AppendFormatted(out_, value.Is<Nil>() ? Value{std::string("<no value>")} : value);
    // An action follows a pointer, where `print` shows it.
    if (value.Is<Sample>()) out_.erase(start, 1);
  }

  StatusOr<Flow> ExecuteBranch(const Node& node, const Value& dot, size_t depth) {
    SB_ASSIGN_OR_RETURN(const Value value, EvaluatePipeline(node.children[0], dot));
    if (node.kind == Node::Kind::kRange) {
      SB_ASSIGN_OR_RETURN(const bool has_elements, ExecuteLoop(node, value, depth));
      if (has_elements) return Flow::kNext;
    } else if (IsTrue(value)) {
      return Execute(node.children[1], node.kind == Node::Kind::kWith ? value : dot, depth);
    }
    if (node.children.size() < 3) return Flow::kNext;
    return Execute(node.children[2], dot, depth);
  }

  // Returns whether there were any elements.
  StatusOr<bool> ExecuteLoop(const Node& node, const Value& range, size_t depth) {
    const std::vector<std::string>& names = node.children[0].names;
    const auto* const integer = range.As<Integer>();
    const auto* const vector = range.As<Vector>();
    std::string shown;
    if (integer != nullptr ? names.size() > 1
                           : !range.Is<Nil>() && (range.Is<std::string>() || !LengthOf(range))) {
      AppendFormatted(shown, range);
      return integer != nullptr
                 ? Invalid("can't use {} to iterate over more than one variable", shown)
                 : Invalid("range can't iterate over {}", shown);
    }
    const NamedValues entries = MembersOf(range);
    for (const auto& entry : entries) SB_RETURN_IF_ERROR(Counted(entry.second).status());
    const size_t count =
        integer != nullptr ? std::max<int64_t>(integer->value, 0) : LengthOf(range).value_or(0);
    const size_t outer_variables = variables_.size();
    for (size_t i = 0; i < count; ++i) {
      const Value element = integer != nullptr  ? IntValue(i)
                            : vector != nullptr ? Value{(*vector->samples)[i]}
                                                : entries[i].second;
      if (!names.empty()) SB_RETURN_IF_ERROR(Assign(names.back(), element));
      if (names.size() > 1)
        SB_RETURN_IF_ERROR(
            Assign(names[0], entries.empty() ? IntValue(i) : Value{entries[i].first}));
      SB_ASSIGN_OR_RETURN(const Flow flow, Execute(node.children[1], element, depth));
      variables_.resize(outer_variables);
      if (flow == Flow::kBreak) break;
    }
    return count > 0;
  }

  StatusOr<Flow> ExecuteDefinition(const Node& node, const Value& dot, size_t depth) {
    const auto found = syntax_.definitions.find(node.text);
    if (found == syntax_.definitions.end())
      return Invalid("template {} not defined", Quote(node.text));
    Value argument;
    if (!node.children.empty()) {
      SB_ASSIGN_OR_RETURN(argument, EvaluatePipeline(node.children[0], dot));
    }
    std::vector<Variable> outer_variables = std::exchange(variables_, {{"$", argument}});
    const std::string_view outer_name = std::exchange(name_, node.text);
    StatusOr<Flow> flow = Execute(found->second, argument, depth);
    variables_ = std::move(outer_variables);
    if (flow.ok()) name_ = outer_name;
    return flow;
  }

  StatusOr<Value*> FindVariable(std::string_view name) {
    SB_RETURN_IF_ERROR(TakeSteps(variables_.size() / kBytesPerStep));
    for (size_t i = variables_.size(); i-- > 0;) {
      if (variables_[i].name == name) return &variables_[i].value;
    }
    return Invalid("undefined variable: {}", name);
  }

  Status Assign(std::string_view name, const Value& value) {
    SB_ASSIGN_OR_RETURN(Value* const variable, FindVariable(name));
    *variable = value;
    return OkStatus();
  }

  StatusOr<Value> EvaluatePipeline(const Node& pipeline, const Value& dot) {
    Value value;
    for (const Value* piped = nullptr; const Node& command : pipeline.children) {
      const Arguments arguments{std::span(command.children).subspan(1), piped};
      SB_ASSIGN_OR_RETURN(value, Counted(Evaluate(command.children[0], dot, &command, arguments)));
      piped = &value;
    }
    for (const std::string& name : pipeline.names) {
      if (!pipeline.is_assignment) variables_.push_back({name, {}});
      SB_RETURN_IF_ERROR(Assign(name, value));
    }
    return value;
  }

  // `command` is null unless the operand is the first of one.
  StatusOr<Value> Evaluate(const Node& operand, const Value& dot, const Node* command,
                           const Arguments& arguments) {
    at_ = &operand;
    if (operand.kind == Node::Kind::kFunction)
      return EvaluateCall(operand, dot, command == nullptr ? operand : *command, arguments);
    if (operand.kind == Node::Kind::kFields) return EvaluateFields(operand, dot, arguments);
    if (arguments.size() > 0)
      return Invalid("can't give argument to non-function {}", DescribeNode(operand));
    if (operand.kind == Node::Kind::kPipeline) return EvaluatePipeline(operand, dot);
    if (operand.kind == Node::Kind::kDot) return dot;
    if (operand.kind == Node::Kind::kVariable) {
      SB_ASSIGN_OR_RETURN(const Value* const variable, FindVariable(operand.text));
      return *variable;
    }
    if (command != nullptr && operand.constant.Is<Nil>()) return Invalid("nil is not a command");
    return operand.constant;
  }

  StatusOr<Value> EvaluateArgument(const Arguments& arguments, size_t i, const Value& dot,
                                   char parameter) {
    const Node* const operand = i < arguments.operands.size() ? &arguments.operands[i] : nullptr;
    SB_ASSIGN_OR_RETURN(
        Value value,
        Counted(operand != nullptr ? Evaluate(*operand, dot, nullptr, {}) : *arguments.piped));
    if (parameter == 's' && operand != nullptr && operand->kind == Node::Kind::kConstant &&
        !value.Is<std::string>()) {
      return Invalid("expected string; found {}", operand->text);
    }
    SB_RETURN_IF_ERROR(CheckType(value, parameter));
    return value;
  }

  StatusOr<Value> EvaluateCall(const Node& name, const Value& dot, const Node& whole,
                               const Arguments& arguments) {
    const Function& function = *name.function;
    const bool is_variadic = function.parameters.ends_with('*');
    const size_t wanted = function.parameters.size() - (is_variadic ? 1 : 0);
    if (is_variadic ? arguments.size() < wanted : arguments.size() != wanted) {
      return Invalid("wrong number of args for {}: want {}{} got {}", function.name,
                     is_variadic ? "at least " : "", wanted, arguments.size());
    }
    std::vector<Value> values(arguments.size());
    for (size_t i = 0; i < values.size(); ++i) {
      SB_ASSIGN_OR_RETURN(values[i], EvaluateArgument(arguments, i, dot,
                                                      i < wanted ? function.parameters[i] : 'a'));
      if (function.run == nullptr &&
          (i + 1 == values.size() || IsTrue(values[i]) == (function.name == "or"))) {
        return std::move(values[i]);
      }
    }
    StatusOr<Value> result = function.run({values, environment_});
    if (result.ok()) return result;
    at_ = &whole;
    return WithContext(result.status(), fmt::format("error calling {}", function.name));
  }

  StatusOr<Value> EvaluateFields(const Node& node, const Value& dot, const Arguments& arguments) {
    const Node& receiver = node.children[0];
    SB_ASSIGN_OR_RETURN(Value value, Evaluate(receiver, dot, nullptr, {}));
    if (receiver.kind != Node::Kind::kPipeline) at_ = &node;
    for (const std::string& name : node.names) {
      if (value.Is<Nil>()) {
        if (&name == &node.names.front()) break;
        return Invalid("nil pointer evaluating interface {{}}.{}", name);
      }
      std::vector<Value> values(&name == &node.names.back() ? arguments.size() : 0);
      if (std::optional<Value> member = MemberOf(value, name)) {
        if (!values.empty()) return Invalid("{} is not a method but has arguments", name);
        SB_ASSIGN_OR_RETURN(value, Counted(*std::move(member)));
        continue;
      }
      for (size_t i = 0; i < values.size(); ++i) {
        SB_ASSIGN_OR_RETURN(values[i], EvaluateArgument(arguments, i, dot, 'a'));
      }
      std::optional<StatusOr<Value>> result = CallMethod(value, name, values);
      if (!result) return Invalid("can't evaluate field {} in type {}", name, TypeNameOf(value));
      SB_ASSIGN_OR_RETURN(value, Counted(*std::move(result)));
    }
    return value;
  }

  const Syntax& syntax_;
  Environment environment_;
  std::string external_labels_;
  NamedValues fields_;
  std::vector<Variable> variables_;
  std::string out_;
  // An error names the template and the node that were the last to be entered.
  std::string_view name_;
  const Node* at_;
};

}  // namespace

StatusOr<std::string> ExpandSyntax(const Syntax& syntax, const TemplateData& data) {
  // Most labels have no action.
  if (syntax.source.find("{{") == std::string::npos) return syntax.source;
  return Expansion(syntax, data).Run();
}

}  // namespace silverback::server::templates
