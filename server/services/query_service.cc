#include "silverback/server/services/query_service.h"

#include "silverback/server/auxiliary/auxiliary_store.h"
#include "silverback/server/data_store.h"

namespace silverback::server {

QueryService::QueryService(const Settings& settings, const Lifecycle& lifecycle, const Clock& clock)
    : lifecycle_(lifecycle),
      clock_(clock),
      slots_(settings.clients.queries),
      memory_(settings.storage.memory.limit / 4),
      settings_(settings.query),
      helpers_(CoreCount() - 1, Executor::Priority::kLow) {
  if (memory_.limit() < settings_.limits.memory_bytes) {
    settings_.limits.memory_bytes = memory_.limit();
    settings_.limits.memory_flag = "--memory-limit";
  }
  settings_.limits.shared_memory = &memory_;
  settings_.limits.shared_memory_wait = std::chrono::seconds(1);
}

StatusOr<QuotaReservation> QueryService::AcquireSlot() {
  QuotaReservation slot(slots_);
  if (slot.GrowTo(1)) return slot;
  return Error(StatusCode::kUnavailable,
               "{} queries are running or waiting, the most that --max-queries allows; try again",
               slots_.limit());
}

StatusOr<std::shared_ptr<const QuerySession>> QueryService::Open(const RequestContext& context) {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  return std::make_shared<const QuerySession>(*store, context, settings_, helpers_);
}

StatusOr<MetadataList> QueryService::FindMetadata(std::string_view metric, size_t limit) const {
  SB_ASSIGN_OR_RETURN(DataStore* const store, lifecycle_.store());
  return store->auxiliary().metadata().Find(metric, limit);
}

}  // namespace silverback::server
