// The time by which data expires. It follows the wall clock, but distrusts a jump forward.
#pragma once

#include <cstdint>
#include <string>

#include "silverback/base/clock.h"
#include "silverback/base/mutex.h"
#include "silverback/storage/io/file_system.h"
#include "silverback/storage/recovery/damage.h"

namespace silverback::storage {

struct RetentionTime {
  // Returns the newest time that is at least `keep_ms` old, or kMinTime for kForever.
  //
  // A jump forward counts only once the new time has lasted as long as the jump was, or as
  // `keep_ms` if that is less. Until then nothing expires sooner than it would have without the
  // jump, and yet nothing that was written since is kept too long.
  int64_t Cutoff(int64_t keep_ms) const;

  int64_t wall_ms = 0;
  int64_t pending_jump_ms = 0;  // How far the wall clock has jumped ahead.
  int64_t since_jump_ms = 0;    // How long it has run since that jump.
};

// Keeps the RetentionTime, also across restarts. It cannot tell the server's downtime from a jump
// of the clock, and treats both alike. Thread-safe.
//
// A jump forward may also correct a clock that was set back. Either of the two times could be the
// wrong one, so the jump counts as soon as the later time has run for as long as the earlier one
// did, counting its run before the clock was set back.
class RetentionClock {
 public:
  RetentionClock(FileSystem& fs, std::string folder, const Clock& clock)
      : fs_(fs), folder_(std::move(folder)), clock_(clock) {}

  // Reads the saved time, and changes nothing on disk.
  Status Load(DamageList& found);
  RetentionTime Now();
  // Saves the time every few minutes, and after a jump. A failure only delays expiry after the next
  // start.
  void SaveIfDue();

 private:
  void MoveTo(int64_t wall_ms, int64_t elapsed_ms, int64_t tolerance_ms)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Run(int64_t elapsed_ms) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  FileSystem& fs_;
  const std::string folder_;
  const Clock& clock_;

  Mutex mutex_;
  RetentionTime time_ ABSL_GUARDED_BY(mutex_){clock_.NowMs()};
  // How far the trusted time is behind one that was trusted before the clock was set back.
  int64_t set_back_ms_ ABSL_GUARDED_BY(mutex_) = 0;
  // How much longer the clock has run at that former time than set back. It may be negative.
  int64_t former_lead_ms_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t read_at_ ABSL_GUARDED_BY(mutex_) = clock_.SteadyMs();
  int64_t save_at_ ABSL_GUARDED_BY(mutex_) = read_at_;
};

}  // namespace silverback::storage
