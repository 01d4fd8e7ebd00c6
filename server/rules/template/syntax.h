// A parsed template.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/server/rules/template/value.h"

namespace silverback::server::templates {

struct Function;

struct Node {
  enum class Kind : uint8_t {
    kList,
    kText,
    kAction,  // Its child is a pipeline.
    // The children of these three are a pipeline, a list, and what follows `else` if anything does.
    kIf,
    kWith,
    kRange,
    kBreak,
    kContinue,
    kTemplate,  // Its child, if any, is a pipeline.

    kPipeline,  // Its children are commands.
    kCommand,   // Its children are operands: pipelines, or nodes of the kinds below.
    kConstant,
    kDot,
    kVariable,
    kFunction,
    kFields,  // Its child is the operand that has the first field.
  };

  Kind kind = Kind::kList;
  size_t position = 0;
  // The text, the constant as it is written, or the name of a variable, function or template.
  std::string text = {};
  std::vector<Node> children = {};
  // The fields, or the variables that a pipeline sets.
  std::vector<std::string> names = {};
  bool is_assignment = false;  // The pipeline's variables exist already.
  Value constant = {};
  const Function* function = nullptr;
};

// Prometheus declares these before each template. Each is a field of the data.
struct Shorthand {
  std::string_view variable;
  std::string_view field;
};
inline constexpr Shorthand kShorthands[] = {{"$labels", "Labels"},
                                            {"$externalLabels", "ExternalLabels"},
                                            {"$externalURL", "ExternalURL"},
                                            {"$value", "Value"}};

struct Syntax {
  std::string name;
  std::string source;
  Node body = {};
  std::map<std::string, Node> definitions = {};
};

}  // namespace silverback::server::templates
