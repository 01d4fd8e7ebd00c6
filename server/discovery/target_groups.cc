#include "silverback/server/discovery/target_groups.h"

#include <simdjson.h>

#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

StatusOr<LabelSet> GroupLabelsOf(const std::map<std::string, std::string>& labels) {
  for (const auto& [name, value] : labels) {
    if (name.empty()) return Invalid("a label's name is empty");
    if (!storage::IsUtf8(name) || !storage::IsUtf8(value)) return Invalid("a label is not UTF-8");
  }
  return LabelSet(labels);
}

StatusOr<TargetGroup> ParseJsonTargetGroup(simdjson::dom::element element) {
  using simdjson::SUCCESS;
  simdjson::dom::object object;
  if (element.get(object) != SUCCESS) return Invalid("it must be an object");
  TargetGroup group;
  std::map<std::string, std::string> labels;
  for (const auto [key, value] : object) {
    if (key != "targets" && key != "labels")
      return Invalid("unknown key '{}'; a group has targets, labels", key);
    if (value.is_null()) continue;
    std::string_view text;
    if (key == "targets") {
      simdjson::dom::array targets;
      if (value.get(targets) != SUCCESS) return Invalid("'targets' must be a list");
      for (const simdjson::dom::element target : targets) {
        if (target.get(text) != SUCCESS) return Invalid("a target must be a string");
        group.targets.emplace_back(text);
      }
      continue;
    }
    simdjson::dom::object fields;
    if (value.get(fields) != SUCCESS) return Invalid("'labels' must be an object");
    for (const auto [name, field] : fields) {
      if (field.is_null()) continue;
      if (field.get(text) != SUCCESS) return Invalid("the label '{}' must be a string", name);
      labels[std::string(name)] = text;
    }
  }
  SB_ASSIGN_OR_RETURN(group.labels, GroupLabelsOf(labels));
  return group;
}

}  // namespace

StatusOr<TargetGroup> ParseTargetGroup(const YamlNode& node) {
  if (node.is_null()) return node.Invalid("a group of targets is empty");
  TargetGroup group;
  std::map<std::string, std::string> labels;
  YamlMap map(node, "a group of targets");
  map.Read("targets", group.targets);
  map.Read("labels", labels);
  SB_RETURN_IF_ERROR(map.Finish());
  SB_ASSIGN_OR_RETURN(group.labels, node["labels"].Locate(GroupLabelsOf(labels)));
  return group;
}

StatusOr<std::vector<TargetGroup>> ParseYamlTargetGroups(const std::string& name,
                                                         const std::string& text) {
  SB_ASSIGN_OR_RETURN(const YamlNode list, YamlNode::Parse(name, text));
  if (!list.is_null() && !list.is_list()) return list.Invalid("it must be a list of groups");
  std::vector<TargetGroup> groups;
  for (const YamlNode& item : list.items()) {
    SB_ASSIGN_OR_RETURN(groups.emplace_back(), ParseTargetGroup(item));
  }
  return groups;
}

StatusOr<std::vector<TargetGroup>> ParseJsonTargetGroups(const std::string& name,
                                                         const std::string& text) {
  simdjson::dom::parser parser;
  simdjson::dom::element root;
  if (const simdjson::error_code error = parser.parse(text).get(root))
    return Invalid("{}: this is not JSON: {}", name, simdjson::error_message(error));
  std::vector<TargetGroup> groups;
  if (root.is_null()) return groups;
  simdjson::dom::array list;
  if (root.get(list) != simdjson::SUCCESS) return Invalid("{}: it must be a list of groups", name);
  for (const simdjson::dom::element item : list) {
    StatusOr<TargetGroup> group = ParseJsonTargetGroup(item);
    if (!group.ok())
      return WithContext(group.status(), fmt::format("{}: group {}", name, groups.size() + 1));
    groups.push_back(*std::move(group));
  }
  return groups;
}

}  // namespace silverback::server
