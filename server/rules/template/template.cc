#include "silverback/server/rules/template/template.h"

#include <utility>

#include "silverback/server/rules/template/expansion.h"
#include "silverback/server/rules/template/parser.h"

namespace silverback::server {

struct Template::Tree {
  templates::Syntax syntax;
};

StatusOr<Template> Template::Parse(std::string_view name, std::string_view text) {
  SB_ASSIGN_OR_RETURN(templates::Syntax syntax, templates::ParseSyntax(name, text));
  return Template(std::make_shared<Tree>(Tree{std::move(syntax)}));
}

StatusOr<std::string> Template::Expand(const TemplateData& data) const {
  return templates::ExpandSyntax(tree_->syntax, data);
}

}  // namespace silverback::server
