// The templates of an alert's labels and annotations: Go's syntax, with Prometheus's functions.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/query/promql/engine.h"
#include "silverback/server/rules/rule_file.h"

namespace silverback::server {

// What a template can refer to.
struct TemplateData {
  // `$labels` are its key, with the metric name. `$value` is its one float or histogram.
  const query::promql::Series& sample;
  const TextByName& external_labels;
  std::string_view external_url;
  // The time of the evaluation.
  int64_t time_ms;
  // Evaluates an instant query at that time, for the function `query`. Each series has one sample.
  const std::function<StatusOr<std::vector<query::promql::Series>>(std::string_view)>& query;
};

// Immutable, so threads may share one. Copies are cheap.
class Template {
 public:
  // Errors begin with `name`, which Prometheus makes of "__alert_" and the alert's name.
  static StatusOr<Template> Parse(std::string_view name, std::string_view text);

  StatusOr<std::string> Expand(const TemplateData& data) const;

 private:
  struct Tree;

  explicit Template(std::shared_ptr<const Tree> tree) : tree_(std::move(tree)) {}

  std::shared_ptr<const Tree> tree_;
};

}  // namespace silverback::server
