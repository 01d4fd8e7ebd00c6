// Turns what discovery finds into the targets of a scrape job.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "silverback/server/config/prometheus_config.h"

namespace silverback::server::scrape {

struct Target {
  std::shared_ptr<const ScrapeConfig> config;
  LabelSet discovered_labels = {};
  // What its series get: the labels after relabelling, without those that start with `__`.
  LabelSet labels = {};
  std::string url = {};
  int64_t interval_ms = 0;
  int64_t timeout_ms = 0;
  // If this is an error, each scrape fails with it, and sends no request.
  Status refusal = {};
};

struct ResolvedTargets {
  // They are sorted by their labels and URLs, and no two have the same of both.
  std::vector<std::shared_ptr<const Target>> active;
  // The discovered labels of those that relabelling dropped, up to `keep_dropped_targets`.
  std::vector<LabelSet> dropped;
  uint64_t dropped_count = 0;
  // Targets that cannot be scraped, as for want of an address, and what is wrong with the first.
  uint64_t invalid_count = 0;
  Status first_error;
};

ResolvedTargets ResolveTargets(const std::shared_ptr<const ScrapeConfig>& config,
                               std::span<const TargetGroup> groups);

}  // namespace silverback::server::scrape
