// Logs refusals and deletions. Clients decide how often those happen, so each kind of line has a
// limited rate. Like the log itself, the limits belong to the process. Thread-safe.
#pragma once

#include <cstdint>

#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/storage/deletion.h"
#include "silverback/storage/refusal.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::server {

// kUnparsed is a request that is turned away before its kind matters, and kPeer is another node's.
enum class RequestKind : uint8_t { kWrite, kRead, kUnparsed, kPeer };

void LogRefusedSamples(const storage::Refusals& refusals);
void LogSuspectTimes(uint64_t count, std::string_view example);
// Logs that a whole request failed, as for lack of memory, and returns `why`.
Status LogTurnedAway(RequestKind kind, Status why);
void LogDeletion(const storage::Selector& selector, TimeRange range,
                 const StatusOr<storage::Deletion>& outcome);

// These two report the events that a limit has held back. The server calls the first now and then,
// and the second, which ignores the limits, when it stops.
void FlushEventLogIfDue();
void FlushEventLog();

}  // namespace silverback::server
