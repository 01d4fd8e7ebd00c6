#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "silverback/client/client.h"
#include "silverback/server/rules/rule_store.h"

namespace silverback::cli {

// Answers the queries of one rule from a server. The rule's expression is evaluated ahead, by range
// queries of a bounded size. Any other, such as a template's, costs a request each time.
class RemoteStore final : public server::RuleStore {
 public:
  using WriteFunction = std::function<Status(const storage::WriteBatch&)>;

  // The expression will be asked for at every step up to `last_time`. `write` may be null.
  RemoteStore(client::Client client, std::string expression, int64_t step_ms, int64_t last_time,
              WriteFunction write)
      : client_(std::move(client)),
        expression_(std::move(expression)),
        step_ms_(step_ms),
        last_time_(last_time),
        write_(std::move(write)) {}

  StatusOr<query::promql::Result> Evaluate(const query::promql::InstantQuery& query,
                                           int64_t time) override;
  Status Write(storage::WriteBatch& batch) override;

  // Returns the first error that is not the rule's own fault, after which it is useless to go on.
  const Status& status() const { return status_; }
  const std::set<std::string>& warnings() const { return warnings_; }

 private:
  // Returns the result at each of `steps` times.
  StatusOr<std::vector<query::promql::Result>> Fetch(const query::promql::InstantQuery& query,
                                                     int64_t first_time, int64_t steps);
  Status FetchPiece(const query::promql::InstantQuery& query, int64_t first_time);

  const client::Client client_;
  const std::string expression_;
  const int64_t step_ms_;
  const int64_t last_time_;
  const WriteFunction write_;
  // The first piece is one step, which shows how many series there are.
  int64_t piece_steps_ = 1;
  int64_t piece_start_ = 0;
  std::vector<query::promql::Result> piece_;
  std::set<std::string> warnings_;
  Status status_;
};

}  // namespace silverback::cli
