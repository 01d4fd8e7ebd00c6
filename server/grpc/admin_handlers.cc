#include <filesystem>

#include "silverback/base/process_usage.h"
#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"
#include "silverback/server/scrape/scrape_manager.h"
#include "silverback/server/version.h"

namespace silverback::server::rpc {

Status DeleteSamples(AdminService& admin, const RequestContext& /*context*/,
                     const v1::DeleteSamplesRequest& request, v1::DeleteSamplesResponse& response) {
  SB_ASSIGN_OR_RETURN(const storage::Selector selector, RequiredSelector(request.selector()));
  SB_ASSIGN_OR_RETURN(const TimeRange range, RangeFromProto(request.range()));
  SB_ASSIGN_OR_RETURN(const auto deletions, admin.Delete({&selector, 1}, range));
  const storage::Deletion& deletion = deletions.front();
  response.set_series_count(static_cast<int64_t>(deletion.series));
  if (deletion.widened_to_ms > 0) response.add_warnings(deletion.Warning());
  return OkStatus();
}

Status CreateSnapshot(AdminService& admin, const RequestContext& /*context*/,
                      const v1::CreateSnapshotRequest& request,
                      v1::CreateSnapshotResponse& response) {
  SB_ASSIGN_OR_RETURN(const std::string path, admin.CreateSnapshot(request.name()));
  std::error_code ignored;
  response.set_path(std::filesystem::absolute(path, ignored));
  return OkStatus();
}

Status GetStats(AdminService& admin, const RequestContext& /*context*/,
                const v1::GetStatsRequest& /*request*/, v1::GetStatsResponse& response) {
  const auto to_int = [](uint64_t count) { return static_cast<int64_t>(count); };
  SB_ASSIGN_OR_RETURN(const ServerStats server, admin.Stats());
  const storage::StorageStats& stats = server.report.stats;
  response.mutable_version()->assign(Version());
  response.set_shard_count(static_cast<int32_t>(server.shard_count));
  response.set_series_count(to_int(stats.series));
  response.set_live_series_count(to_int(stats.live_series));
  response.set_sample_count(to_int(stats.open_samples + stats.sealed_samples));
  response.set_open_sample_count(to_int(stats.open_samples));
  response.set_sample_bytes(to_int(stats.sample_bytes));
  response.set_log_bytes(to_int(stats.log_bytes));
  for (const auto& [id, usage] : stats.by_codec) {
    v1::CodecStats& codec = *response.add_codecs();
    codec.mutable_codec()->assign(codecs::FindCodec(id)->name);
    codec.set_block_count(to_int(usage.blocks));
    codec.set_sample_count(to_int(usage.samples));
    codec.set_value_bytes(to_int(usage.value_bytes));
  }
  for (const auto& [step, usage] : stats.by_tier) {
    v1::TierStats& tier = *response.add_tiers();
    tier.set_step_ms(step);
    tier.set_bucket_count(to_int(usage.buckets));
    tier.set_bytes(to_int(usage.bytes));
  }
  v1::MemoryStats& memory = *response.mutable_memory();
  memory.set_resident_bytes(to_int(ResidentBytes()));
  memory.set_limit_bytes(to_int(server.memory_limit));
  memory.set_evicted_bytes(to_int(stats.evicted_bytes));
  memory.set_index_bytes(to_int(stats.index_memory));
  memory.set_open_block_bytes(to_int(stats.open_memory));
  memory.set_sealed_block_bytes(to_int(stats.sealed_memory));
  return OkStatus();
}

Status ReloadPrometheusConfig(AdminService& admin, const RequestContext& /*context*/,
                              const v1::ReloadPrometheusConfigRequest& /*request*/,
                              v1::ReloadPrometheusConfigResponse& /*response*/) {
  return admin.prometheus_config().Reload();
}

Status ListTargets(ScrapeManager& scrapes, const RequestContext& context,
                   const v1::ListTargetsRequest& request, v1::ListTargetsResponse& response) {
  return scrapes.ListTargets(context, request, response);
}

}  // namespace silverback::server::rpc
