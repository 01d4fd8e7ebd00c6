#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "silverback/base/clock.h"
#include "silverback/base/executor.h"
#include "silverback/base/quota.h"
#include "silverback/server/auxiliary/metric_metadata.h"
#include "silverback/server/config/settings.h"
#include "silverback/server/services/lifecycle.h"
#include "silverback/server/services/query_session.h"
#include "silverback/server/services/request_context.h"

namespace silverback::server {

// The one way out for samples. A caller takes a slot with AcquireSlot, and reads through the
// session that Open gives it. The service owns what all queries share: the slots, a quarter of the
// memory limit, and the threads that help with a large query. Thread-safe.
class QueryService {
 public:
  // The arguments after `settings` must outlive the service, and the service its sessions.
  QueryService(const Settings& settings, const Lifecycle& lifecycle, const Clock& clock);

  // Takes one of the --max-queries slots, or returns Unavailable. It never blocks. Call it before
  // the query waits for a thread, since waiting queries count too.
  StatusOr<QuotaReservation> AcquireSlot();

  // Returns Unavailable while the server is starting.
  StatusOr<std::shared_ptr<const QuerySession>> Open(const RequestContext& context);

  // See MetadataCache::Find.
  StatusOr<MetadataList> FindMetadata(std::string_view metric, size_t limit) const;
  // Returns the time for a query that names none.
  int64_t NowMs() const { return clock_.NowMs(); }

 private:
  const Lifecycle& lifecycle_;
  const Clock& clock_;
  Quota slots_;
  Quota memory_;
  QuerySettings settings_;
  Executor helpers_;
};

}  // namespace silverback::server
