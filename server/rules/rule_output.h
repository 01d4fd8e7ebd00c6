#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "silverback/server/rules/rule_store.h"

namespace silverback::server {

// Writes the results of one rule, and a stale marker for each series that the last result had and
// this one lacks. Not thread-safe.
class RuleOutput {
 public:
  // Each series has one sample, which is written at `time`. If two have the same key, it fails and
  // writes nothing.
  Status Write(std::vector<query::promql::Series> result, int64_t time, RuleStore& store);

  // Takes these series to have been in the last result too.
  void Adopt(std::vector<std::string> keys);
  std::vector<std::string> TakeKeys() { return std::exchange(keys_, {}); }

 private:
  std::vector<std::string> keys_;  // Sorted.
};

// Ends the series of rules that are gone with a stale marker at `time`, unless another rule has
// written to them after `written_at`.
Status EndSeries(std::vector<std::string> keys, int64_t written_at, int64_t time, RuleStore& store,
                 RuleHistory& history);

}  // namespace silverback::server
