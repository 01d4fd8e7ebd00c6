#pragma once

#include <cstdint>

#include "silverback/base/samples.h"

namespace silverback::storage {

// Decides when a checkpoint is worth its cost. Not thread-safe.
class CheckpointSchedule {
 public:
  struct Backlog {
    int64_t oldest_unsealed = kMaxTime;
    uint64_t log_bytes = 0;
    uint64_t series = 0;
    bool has_deletions = false;
    bool log_failed = false;
    bool has_policies = false;
    bool policies_changed = false;
    bool needs_repair = false;
    bool needs_migration = false;
    // Whether a good share of the series is silent, and whether their memory is worth having now.
    bool has_silent_series = false;
    bool must_end_series = false;
  };

  CheckpointSchedule(int64_t now, uint64_t max_log_bytes);

  // Returns the end of the newest window that is ready to be sealed.
  static int64_t Cutoff(int64_t now);

  bool IsDue(int64_t now, const Backlog& backlog) const;

  bool HasLongLog(const Backlog& backlog) const;

  bool last_failed() const { return last_failed_; }

  void RecordAttempt(int64_t began, int64_t ended, bool succeeded);

 private:
  const uint64_t max_log_bytes_;

  int64_t last_began_;
  int64_t last_ended_;
  bool last_failed_ = false;
};

}  // namespace silverback::storage
