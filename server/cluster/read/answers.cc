#include "silverback/server/cluster/read/answers.h"

#include <bitset>

#include "silverback/query/cardinality.h"
#include "silverback/query/scan/series_reader.h"
#include "silverback/query/series_listing.h"
#include "silverback/server/config/settings_file.h"
#include "silverback/storage/read/excerpt.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::cluster {
namespace {

using Question = wire::AskRequest;

class Answerer {
 public:
  Answerer(storage::Database& database, const Means& means, const Interrupt& interrupt,
           wire::AskResponse& response)
      : database_(database), means_(means), interrupt_(interrupt), response_(response) {}

  Status Select(const Question::Select& question) {
    SB_ASSIGN_OR_RETURN(const storage::Selector selector, FromWire(question.selector()));
    const TimeRange range = question.has_range() ? FromWire(question.range()) : TimeRange();
    SB_ASSIGN_OR_RETURN(std::vector<storage::SeriesRef> found,
                        database_.SelectInShard(0, selector, range, interrupt_));
    for (storage::SeriesRef& series : found) response_.add_entries(std::move(series.key));
    AddLosses();
    if (!question.has_range() || found.empty()) return OkStatus();
    return AddPage(found.size(), [&](size_t i) { return found[i].handle(); }, {range});
  }

  Status Fetch(const Question::Fetch& question) {
    if (question.reach() > static_cast<uint32_t>(storage::FetchHints::Scope::kLastSample))
      return Unknown();
    AddLosses();
    return AddPage(
        question.keys().size(),
        [&](size_t i) { return database_.Find(question.keys(static_cast<int>(i))); },
        {FromWire(question.range()), static_cast<storage::FetchHints::Scope>(question.reach())});
  }

  Status List(const Question::List& question) {
    if (question.what() > static_cast<uint32_t>(query::Listed::kLabelValues)) return Unknown();
    query::Listing listing{
        {}, FromWire(question.range()), std::nullopt, question.limit(), interrupt_};
    SB_ASSIGN_OR_RETURN(listing.selectors, FromWire(question.selectors()));
    if (question.has_after()) listing.after = question.after();
    SB_ASSIGN_OR_RETURN(std::vector<std::string> entries,
                        query::List(database_, static_cast<query::Listed>(question.what()),
                                    question.label(), listing));
    for (std::string& entry : entries) response_.add_entries(std::move(entry));
    return OkStatus();
  }

  Status FindExtent(const Question::FindExtent& question) {
    SB_ASSIGN_OR_RETURN(const std::vector<storage::Selector> selectors,
                        FromWire(question.selectors()));
    SB_ASSIGN_OR_RETURN(const std::optional<TimeRange> extent,
                        query::FindExtent(database_, selectors, interrupt_));
    if (extent) *response_.mutable_extent() = ToWire(*extent);
    return OkStatus();
  }

  Status CountLabels() {
    database_.ForEachLabelInShard(
        0, [&](const std::string& name, const std::string& value, size_t series) {
          wire::AskResponse::LabelCount& count = *response_.add_label_counts();
          count.set_name(name);
          count.set_value(value);
          count.set_series(series);
        });
    return OkStatus();
  }

  Status Preview(const Question::Preview& question) {
    SB_ASSIGN_OR_RETURN(SettingsFile file, ParseSettingsFile("policies", question.policies()));
    SB_ASSIGN_OR_RETURN(const auto effects, database_.Preview(std::move(file.policies),
                                                              question.max_keys(), interrupt_));
    for (const storage::PolicyEffect& effect : effects) {
      wire::AskResponse::Effect& told = *response_.add_effects();
      told.set_series(effect.series);
      told.mutable_first_keys()->Add(effect.first_keys.begin(), effect.first_keys.end());
      told.set_samples_deleted(effect.samples_deleted);
      told.set_buckets_deleted(effect.buckets_deleted);
      told.set_series_deleted(effect.series_deleted);
      told.set_samples_made_lossy(effect.samples_made_lossy);
    }
    return OkStatus();
  }

  Status Screen(const Question::Screen& question) {
    std::bitset<storage::kRefusalReasonCount> has_example;
    std::string canonical;
    for (int i = 0; i < question.keys_size(); ++i) {
      const std::string& key = question.keys(i);
      if (!database_.Find(key).empty() || storage::Canonicalize(key, canonical)) continue;
      const std::optional<storage::RefusalReason> reason = means_.quota.Check(canonical);
      if (!reason) continue;
      wire::AskResponse::Refused& refused = *response_.add_refused();
      refused.set_index(i);
      refused.set_reason(static_cast<uint32_t>(*reason));
      if (!has_example[refused.reason()])
        refused.set_example(means_.quota.Explain(*reason, canonical));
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
      wire::AskResponse::Loss& told = *response_.add_losses();
      *told.mutable_times() = ToWire(loss.times);
      told.mutable_keys()->Add(loss.keys.begin(), loss.keys.end());
    }
  }

  // Of as many of the series as make a page.
  template <typename HandleOf>
  Status AddPage(size_t count, const HandleOf& handle_of, storage::FetchHints need) {
    constexpr size_t kPageBytes = size_t{512} << 10;
    if (need.range.first > need.range.last) return Invalid("the range is reversed");
    QuotaReservation memory(means_.excerpt_memory);
    storage::ExcerptBuilder excerpt([&](size_t bytes) { return Reserve(memory, bytes); });
    storage::SeriesCursor cursor;
    for (size_t i = 0; i < count && excerpt.size_bytes() < kPageBytes; ++i) {
      storage::SeriesSnapshot snapshot;
      if (const storage::SeriesHandle handle = handle_of(i); !handle.empty()) {
        SB_ASSIGN_OR_RETURN(snapshot, database_.Fetch(handle, need));
      }
      SB_ASSIGN_OR_RETURN(const TimeRange times,
                          query::TimesThatMeet(need, snapshot, cursor, interrupt_));
      SB_RETURN_IF_ERROR(excerpt.Add(snapshot, times));
    }
    response_.mutable_excerpt()->assign(AsText(excerpt.Finish()));
    return OkStatus();
  }

  Status Reserve(QuotaReservation& memory, size_t excerpt_bytes) const {
    // On its way out it is copied that often. And no message may have 2 GiB.
    constexpr size_t kCopies = 4;
    const size_t most = std::min<size_t>(means_.excerpt_memory.limit() / kCopies, size_t{1} << 30);
    if (excerpt_bytes > most) {
      return Error(StatusCode::kResourceExhausted,
                   "a series has over {} bytes in the range, the most that --memory-limit lets one "
                   "node send another; read it in shorter ranges",
                   most);
    }
    return memory.GrowTo(kCopies * excerpt_bytes) ? OkStatus()
                                                  : absl::AbortedError("it has no memory to spare");
  }

  storage::Database& database_;
  const Means& means_;
  const Interrupt& interrupt_;
  wire::AskResponse& response_;
};

}  // namespace

StatusOr<wire::AskResponse> AnswerFrom(storage::Database& database, const Means& means,
                                       const wire::AskRequest& request,
                                       const Interrupt& interrupt) {
  wire::AskResponse response;
  Answerer answerer(database, means, interrupt, response);
  const auto answer = [&] {
    switch (request.question_case()) {
      case Question::kSelect:
        return answerer.Select(request.select());
      case Question::kFetch:
        return answerer.Fetch(request.fetch());
      case Question::kList:
        return answerer.List(request.list());
      case Question::kFindExtent:
        return answerer.FindExtent(request.find_extent());
      case Question::kCountLabels:
        return answerer.CountLabels();
      case Question::kPreview:
        return answerer.Preview(request.preview());
      case Question::kCompact:
        return database.Compact();
      case Question::kScreen:
        return answerer.Screen(request.screen());
      case Question::kSync:
        return database.SyncLog();
      default:
        return Answerer::Unknown();
    }
  };
  SB_RETURN_IF_ERROR(answer());
  return response;
}

}  // namespace silverback::server::cluster
