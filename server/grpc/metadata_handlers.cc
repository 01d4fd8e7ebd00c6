#include <absl/strings/escaping.h>

#include <algorithm>

#include "silverback/base/process_usage.h"
#include "silverback/query/selector_parser.h"
#include "silverback/query/series_listing.h"
#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"
#include "silverback/server/version.h"

namespace silverback::server::rpc {
namespace {

constexpr size_t kMaxPageSize = 10'000;
constexpr size_t kMaxPageBytes = size_t{2} << 20;
// A page token is this, and then the last entry of the page before, in Base64.
constexpr std::string_view kTokenPrefix = "after:";

// Asks for one entry more than the page holds, to learn whether another page follows.
template <typename Request>
StatusOr<query::Listing> ListingFromProto(const CallContext& call, const Request& request) {
  query::Listing listing;
  listing.interrupt = call.interrupt;
  if (!request.selector().empty()) {
    SB_ASSIGN_OR_RETURN(listing.selectors[0], query::ParseSelector(request.selector()));
  }
  SB_ASSIGN_OR_RETURN(listing.range, RangeFromProto(request.range()));
  if (request.page_size() < 0) return Invalid("page_size is negative: {}", request.page_size());
  const auto page_size = static_cast<size_t>(request.page_size());
  listing.limit = (page_size == 0 ? kMaxPageSize : std::min(page_size, kMaxPageSize)) + 1;
  if (!request.page_token().empty()) {
    std::string token;
    if (!absl::WebSafeBase64Unescape(request.page_token(), &token) ||
        !token.starts_with(kTokenPrefix)) {
      return Invalid("page_token is not a next_page_token that this server gave");
    }
    listing.after = token.substr(kTokenPrefix.size());
  }
  return listing;
}

// Cuts `entries` to one page, and returns the token of the next.
std::string CutPage(const query::Listing& listing, std::vector<std::string>& entries) {
  size_t count = 0;
  for (size_t bytes = 0;
       count < std::min(entries.size(), listing.limit - 1) && bytes < kMaxPageBytes;) {
    bytes += entries[count++].size();
  }
  if (count == entries.size()) return {};
  entries.resize(count);
  return absl::WebSafeBase64Escape(std::string(kTokenPrefix) + entries.back());
}

// Fills all of the response but its entries.
template <typename Request, typename Response>
StatusOr<std::vector<std::string>> ListPage(const CallContext& call, query::Listed what,
                                            std::string_view label, const Request& request,
                                            Response& response) {
  SB_ASSIGN_OR_RETURN(const query::Listing listing, ListingFromProto(call, request));
  const auto querier = call.store.Read(call.interrupt, request.allow_partial());
  SB_ASSIGN_OR_RETURN(std::vector<std::string> entries, querier->List(what, label, listing));
  response.set_next_page_token(CutPage(listing, entries));
  AddWarnings(*querier, response);
  return entries;
}

}  // namespace

Status ListSeries(const CallContext& call, const v1::ListSeriesRequest& request,
                  v1::ListSeriesResponse& response) {
  SB_ASSIGN_OR_RETURN(const auto keys,
                      ListPage(call, query::Listed::kSeries, "", request, response));
  for (const std::string& key : keys) KeyToProto(key, *response.add_series());
  return OkStatus();
}

Status ListLabelNames(const CallContext& call, const v1::ListLabelNamesRequest& request,
                      v1::ListLabelNamesResponse& response) {
  SB_ASSIGN_OR_RETURN(const auto names,
                      ListPage(call, query::Listed::kLabelNames, "", request, response));
  response.mutable_label_names()->Add(names.begin(), names.end());
  return OkStatus();
}

Status ListLabelValues(const CallContext& call, const v1::ListLabelValuesRequest& request,
                       v1::ListLabelValuesResponse& response) {
  if (request.label_name().empty()) return Invalid("label_name is required");
  SB_ASSIGN_OR_RETURN(const auto values, ListPage(call, query::Listed::kLabelValues,
                                                  request.label_name(), request, response));
  response.mutable_label_values()->Add(values.begin(), values.end());
  return OkStatus();
}

Status GetStats(const CallContext& call, const v1::GetStatsRequest& /*request*/,
                v1::GetStatsResponse& response) {
  const auto to_int = [](uint64_t count) { return static_cast<int64_t>(count); };
  const storage::StorageStats stats = call.store.Report().stats;
  response.mutable_version()->assign(Version());
  response.set_shard_count(static_cast<int32_t>(call.store.shard_count()));
  response.set_series_count(to_int(stats.series));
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
  memory.set_limit_bytes(to_int(call.backend.memory_limit()));
  memory.set_evicted_bytes(to_int(stats.evicted_bytes));
  memory.set_index_bytes(to_int(stats.index_memory));
  memory.set_open_block_bytes(to_int(stats.open_memory));
  memory.set_sealed_block_bytes(to_int(stats.sealed_memory));
  return OkStatus();
}

}  // namespace silverback::server::rpc
