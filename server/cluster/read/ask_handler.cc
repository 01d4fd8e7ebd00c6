#include "silverback/server/cluster/read/ask_handler.h"

#include <bitset>

#include "silverback/query/cardinality.h"
#include "silverback/query/scan/series_reader.h"
#include "silverback/query/series_listing.h"
#include "silverback/server/cluster/read/selection.h"
#include "silverback/server/config/settings_file.h"
#include "silverback/server/event_log.h"
#include "silverback/storage/read/excerpt.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::cluster {
namespace {

using Request = wire::AskRequest;

class AskHandler {
 public:
  AskHandler(storage::Database& database, const storage::SeriesQuota& series_quota,
             const Interrupt& interrupt, query::Budget& budget, uint32_t rollup_version,
             wire::AskResponse& response)
      : database_(database),
        series_quota_(series_quota),
        interrupt_(interrupt),
        budget_(budget),
        memory_(budget, "select fewer series or less time"),
        rollup_version_(rollup_version),
        response_(response) {}

  Status Select(const Request::Select& request) {
    SB_ASSIGN_OR_RETURN(const storage::Selector selector, FromWire(request.selector()));
    // A page leaves room for those of other shards, which are asked for at the same time.
    const uint64_t max_page_bytes = budget_.memory_limit() / 16;
    // A node of release 1 cannot ask for pages, and its exports may have any number of series. So
    // it gets all keys, and no more than a page of them is counted.
    const uint64_t max_counted = request.has_page_bytes() ? UINT64_MAX : max_page_bytes;
    uint64_t needed = 0;
    const auto reserve = [&](size_t bytes) {
      // The keys move into the response, which is then encoded into a copy.
      needed += 2 * bytes;
      return memory_.GrowTo(std::min(needed, max_counted));
    };
    storage::SeriesSearch search{selector, {}, interrupt_, reserve, request.after()};
    if (request.has_keys_range()) search.range = FromWire(request.keys_range());
    if (request.has_range()) search.range = FromWire(request.range());
    if (request.has_page_bytes() && request.page_bytes() != kUnpaged)
      search.max_bytes = std::min(request.page_bytes(), max_page_bytes);
    SB_ASSIGN_OR_RETURN(storage::SeriesPage page, database_.SelectInShard(0, search));
    std::vector<storage::SeriesRef>& found = page.series;
    for (storage::SeriesRef& series : found) response_.add_entries(std::move(series.key));
    response_.set_has_more(page.has_more);
    AddLosses();
    if (!request.has_range() || found.empty()) return OkStatus();
    return AddPage(found.size(), [&](size_t i) { return found[i].handle(); }, {search.range});
  }

  Status Fetch(const Request::Fetch& request) {
    if (request.reach() > static_cast<uint32_t>(storage::FetchHints::Scope::kLastSample))
      return Unknown();
    AddLosses();
    const TimeRange range = FromWire(request.range());
    // A reader may want the sample before the range too, but only of a series with data in it.
    return AddPage(
        request.keys().size(),
        [&](size_t i) { return database_.Find(request.keys(static_cast<int>(i)), range); },
        {range, static_cast<storage::FetchHints::Scope>(request.reach())});
  }

  Status List(const Request::List& request) {
    if (request.what() > static_cast<uint32_t>(query::Listed::kLabelValues)) return Unknown();
    query::Listing listing{{},
                           FromWire(request.range()),
                           std::nullopt,
                           request.limit(),
                           request.has_max_bytes() ? request.max_bytes() : SIZE_MAX,
                           interrupt_};
    SB_ASSIGN_OR_RETURN(listing.selectors, FromWire(request.selectors()));
    if (request.has_after()) listing.after = request.after();
    SB_ASSIGN_OR_RETURN(std::vector<std::string> entries,
                        query::List(database_, static_cast<query::Listed>(request.what()),
                                    request.label(), listing, budget_));
    for (std::string& entry : entries) response_.add_entries(std::move(entry));
    return OkStatus();
  }

  Status FindExtent(const Request::FindExtent& request) {
    SB_ASSIGN_OR_RETURN(const std::vector<storage::Selector> selectors,
                        FromWire(request.selectors()));
    SB_ASSIGN_OR_RETURN(const std::optional<TimeRange> extent,
                        query::FindExtent(database_, selectors, interrupt_));
    if (extent) *response_.mutable_extent() = ToWire(*extent);
    return OkStatus();
  }

  Status CountLabels(const Request::CountLabels& request) {
    // Storage may visit a label once for each index segment, so the visits are summed first.
    query::LabelCounts counts(budget_);
    SB_RETURN_IF_ERROR(counts.AddAll(
        database_, request.only_live() ? storage::SeriesScope::kLive : storage::SeriesScope::kAll,
        interrupt_));
    return counts.ForEach([&](std::string_view name, std::string_view value, size_t series) {
      using LabelCount = wire::AskResponse::LabelCount;
      SB_RETURN_IF_ERROR(
          memory_.Add(2 * (name.size() + value.size() + sizeof(std::string)) + sizeof(LabelCount)));
      LabelCount& count = *response_.add_label_counts();
      count.mutable_name()->assign(name);
      count.mutable_value()->assign(value);
      count.set_series(series);
      return OkStatus();
    });
  }

  Status Preview(const Request::Preview& request) {
    SB_ASSIGN_OR_RETURN(SettingsFile file, ParseSettingsFile("policies", request.policies()));
    SB_ASSIGN_OR_RETURN(const auto effects, database_.Preview(std::move(file.policies),
                                                              request.max_keys(), interrupt_));
    for (const storage::PolicyEffect& effect : effects) {
      wire::AskResponse::Effect& out = *response_.add_effects();
      out.set_series(effect.series);
      out.mutable_first_keys()->Add(effect.first_keys.begin(), effect.first_keys.end());
      out.set_samples_deleted(effect.samples_deleted);
      out.set_buckets_deleted(effect.buckets_deleted);
      out.set_series_deleted(effect.series_deleted);
      out.set_samples_made_lossy(effect.samples_made_lossy);
    }
    return OkStatus();
  }

  Status CheckSeriesLimits(const Request::CheckSeriesLimits& request) {
    std::bitset<storage::kRefusalReasonCount> has_example;
    std::string canonical;
    for (int i = 0; i < request.keys_size(); ++i) {
      const std::string& key = request.keys(i);
      if (database_.IsLive(key) || storage::Canonicalize(key, canonical)) continue;
      std::optional<storage::RefusalReason> reason = series_quota_.Check(canonical);
      bool is_passing = false;
      if (reason) {
        is_passing = series_quota_.IsPassing(*reason);
        // A shortage that has ended between the two calls must not pass for a lasting one.
        if (!is_passing) reason = series_quota_.Check(canonical);
      }
      if (!reason) continue;
      wire::AskResponse::Refused& refused = *response_.add_refused();
      refused.set_index(i);
      refused.set_is_passing(is_passing);
      refused.set_reason(static_cast<uint32_t>(*reason));
      if (!has_example[refused.reason()])
        refused.set_example(series_quota_.Explain(*reason, canonical));
      has_example[refused.reason()] = true;
    }
    return OkStatus();
  }

  static Status Unknown() {
    return Error(StatusCode::kUnimplemented, "the question is of a newer release than this node's");
  }

 private:
  void AddLosses() {
    for (const auto& [record, loss] : database_.damage().losses()) {
      wire::AskResponse::Loss& out = *response_.add_losses();
      *out.mutable_times() = ToWire(loss.times);
      out.mutable_keys()->Add(loss.keys.begin(), loss.keys.end());
    }
  }

  // Adds an excerpt of the first series, and of as many more as fill a page.
  template <typename HandleOf>
  Status AddPage(size_t count, const HandleOf& handle_of, storage::FetchHints hints) {
    constexpr size_t kPageBytes = size_t{512} << 10;
    if (hints.range.first > hints.range.last) return Invalid("the range is reversed");
    query::MemoryReservation memory(budget_, "read shorter ranges");
    storage::ExcerptBuilder excerpt([&](size_t bytes) { return Reserve(memory, bytes); },
                                    rollup_version_);
    query::SeriesReader reader(database_, interrupt_);
    for (size_t i = 0; i < count && excerpt.size_bytes() < kPageBytes; ++i) {
      SB_ASSIGN_OR_RETURN(const storage::SeriesHandle handle,
                          StatusOr<storage::SeriesHandle>(handle_of(i)));
      if (handle.empty()) {
        SB_RETURN_IF_ERROR(excerpt.Add({}, hints.range));
        continue;
      }
      SB_RETURN_IF_ERROR(reader.Open(handle, hints));
      SB_ASSIGN_OR_RETURN(const TimeRange times, reader.RangeToCopy(hints));
      SB_RETURN_IF_ERROR(excerpt.Add(reader.snapshot(), times));
    }
    response_.mutable_excerpt()->assign(AsText(excerpt.Finish()));
    return OkStatus();
  }

  Status Reserve(query::MemoryReservation& memory, size_t excerpt_bytes) const {
    // An excerpt is copied this many times on its way to the socket. The cap of 1 GiB keeps it
    // under Protobuf's limit of 2 GiB.
    constexpr size_t kCopies = 4;
    const size_t max_bytes = std::min<size_t>(budget_.memory_limit() / kCopies, size_t{1} << 30);
    if (excerpt_bytes > max_bytes) {
      return Error(StatusCode::kResourceExhausted,
                   "a series has over {} bytes in the range, the most that --memory-limit lets one "
                   "node send another; read it in shorter ranges",
                   max_bytes);
    }
    return memory.GrowTo(kCopies * excerpt_bytes);
  }

  storage::Database& database_;
  const storage::SeriesQuota& series_quota_;
  const Interrupt& interrupt_;
  query::Budget& budget_;
  query::MemoryReservation memory_;
  const uint32_t rollup_version_;
  wire::AskResponse& response_;
};

}  // namespace

query::Limits ResponseLimits(Quota& response_memory) {
  return {.memory_bytes = response_memory.limit(),
          .shared_memory = &response_memory,
          .memory_flag = "--memory-limit on every node"};
}

StatusOr<wire::AskResponse> HandleAsk(storage::Database& database, const AskQuotas& quotas,
                                      const wire::AskRequest& request, const Interrupt& interrupt,
                                      ReplyMemory* reply_memory) {
  query::Budget budget(ResponseLimits(quotas.response_memory), interrupt,
                       std::chrono::steady_clock::now());
  wire::AskResponse response;
  AskHandler handler(database, quotas.series, interrupt, budget, request.rollup_version(),
                     response);
  const auto answer = [&] {
    switch (request.kind_case()) {
      case Request::kSelect:
        return handler.Select(request.select());
      case Request::kFetch:
        return handler.Fetch(request.fetch());
      case Request::kList:
        return handler.List(request.list());
      case Request::kFindExtent:
        return handler.FindExtent(request.find_extent());
      case Request::kCountLabels:
        return handler.CountLabels(request.count_labels());
      case Request::kPreview:
        return handler.Preview(request.preview());
      case Request::kCompact:
        return database.Compact();
      case Request::kCheckSeriesLimits:
        return handler.CheckSeriesLimits(request.check_series_limits());
      case Request::kSync:
        return database.SyncLog();
      default:
        return AskHandler::Unknown();
    }
  };
  const Status status = answer();
  if (const Status error = budget.memory_error(); !error.ok()) {
    LogTurnedAway(RequestKind::kPeer, error).IgnoreError();
    if (absl::IsUnavailable(error)) return absl::AbortedError("it has no memory to spare");
  }
  SB_RETURN_IF_ERROR(status);
  if (reply_memory != nullptr) budget.HandOver(2 * response.ByteSizeLong(), *reply_memory);
  return response;
}

}  // namespace silverback::server::cluster
