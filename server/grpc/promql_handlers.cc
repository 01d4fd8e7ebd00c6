#include "silverback/query/correlation.h"
#include "silverback/query/selector_parser.h"
#include "silverback/server/grpc/handlers.h"
#include "silverback/server/grpc/sample_packer.h"

namespace silverback::server::rpc {
namespace {

class ResultStream final : public query::SampleStream {
 public:
  explicit ResultStream(std::vector<query::promql::Series> series) : series_(std::move(series)) {}

  StatusOr<query::SeriesSlice> Next() override {
    if (next_ == series_.size()) return query::SeriesSlice();
    const query::promql::Series& series = series_[next_++];
    return query::SeriesSlice{series.key, series.samples.span(), series.span().histograms};
  }

 private:
  const std::vector<query::promql::Series> series_;
  size_t next_ = 0;
};

void LeaveOutHistograms(query::promql::Result& result) {
  for (query::promql::Series& series : result.series) {
    if (std::exchange(series.histograms, nullptr) != nullptr)
      result.annotations.warnings.insert(query::kHistogramsLeftOut);
  }
  std::erase_if(result.series, [](const auto& series) { return series.samples.empty(); });
}

TimeRange RecentByDefault(const QueryService& queries, const v1::TimeRange& range) {
  const int64_t end = range.has_end_ms() ? range.end_ms() : queries.NowMs();
  return range.has_start_ms() ? TimeRange{range.start_ms(), end} : query::HourUpTo(end);
}

template <typename Response>
void AnnotationsToProto(const query::Annotations& annotations, Response& response) {
  for (const std::string& text : annotations.warnings) response.add_warnings(text);
  for (const std::string& text : annotations.infos) response.add_infos(text);
}

}  // namespace

StatusOr<Producer<v1::EvaluateResponse>> Evaluate(QueryService& queries,
                                                  const RequestContext& context,
                                                  const v1::EvaluateRequest& request) {
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  query::promql::Query query{request.expression(),
                             RecentByDefault(queries, request.range()),
                             {},
                             session->default_lookback_ms()};
  if (request.lookback_ms() != 0) query.lookback_ms = request.lookback_ms();
  if (request.has_resolution_ms()) query.resolution = request.resolution_ms();
  if (request.has_time_ms()) query.range.last = request.time_ms();
  if (request.has_range()) {
    SB_RETURN_IF_ERROR(query::CheckQueryRange(query.range));
    query.step_ms = request.step_ms() != 0
                        ? request.step_ms()
                        : query::RoundStep((query.range.last - query.range.first) / 250);
  } else if (request.step_ms() != 0) {
    return Invalid("a step needs a range");
  }
  SB_ASSIGN_OR_RETURN(query::promql::Result result, session->Evaluate(query));
  if (!request.include_histograms()) LeaveOutHistograms(result);

  // The two enums list their values in the same order.
  static_assert(static_cast<int>(query::promql::Type::kRangeVector) + 1 ==
                v1::EvaluateResponse::TYPE_RANGE_VECTOR);
  std::optional<v1::EvaluateResponse> head(std::in_place);
  head->set_type(static_cast<v1::EvaluateResponse::Type>(static_cast<int>(result.type) + 1));
  head->set_text(result.text);
  if (query.step_ms) {
    head->set_step_ms(*query.step_ms);
    head->mutable_range()->set_start_ms(query.range.first);
    head->mutable_range()->set_end_ms(query.range.last);
  }
  AnnotationsToProto(result.annotations, *head);
  AddWarnings(*session, *head);
  size_t bytes = kResponseBytes;
  for (const query::promql::Series& series : result.series) {
    bytes += sizeof series + series.key.size() + series.span().size() * sizeof(Sample);
    if (series.histograms != nullptr) bytes += series.histograms->values.heap_bytes();
  }
  session->HoldUntilSent(bytes);
  return [head, packer = std::make_shared<SamplePacker>(std::make_unique<ResultStream>(std::move(
                    result.series)))](v1::EvaluateResponse& response) mutable -> StatusOr<bool> {
    const bool is_first = head.has_value();
    if (is_first) response = *std::exchange(head, std::nullopt);
    SB_ASSIGN_OR_RETURN(const bool has_series, packer->Fill(response));
    return is_first || has_series;
  };
}

Status Correlate(QueryService& queries, const RequestContext& context,
                 const v1::CorrelateRequest& request, v1::CorrelateResponse& response) {
  query::CorrelationSearch search;
  search.target = request.target();
  if (!request.selector().empty()) {
    SB_ASSIGN_OR_RETURN(search.candidates, query::ParseSelector(request.selector()));
  }
  search.range = RecentByDefault(queries, request.range());
  if (request.step_ms() != 0) search.step_ms = request.step_ms();
  if (!v1::Measure_IsValid(request.measure())) {
    return Invalid("there is no measure {}", static_cast<int>(request.measure()));
  }
  static_assert(static_cast<int>(query::Measure::kRate) == v1::MEASURE_RATE);
  search.measure = static_cast<query::Measure>(request.measure());
  if (request.limit() != 0) search.limit = request.limit();
  SB_ASSIGN_OR_RETURN(const auto session, queries.Open(context));
  SB_ASSIGN_OR_RETURN(const query::Matches matches, session->Correlate(std::move(search)));

  KeyToProto(matches.target_key, *response.mutable_target());
  response.set_target_expression(matches.target_expression);
  response.set_step_ms(matches.step_ms);
  response.set_candidate_count(static_cast<int64_t>(matches.candidate_count));
  AnnotationsToProto(matches.annotations, response);
  AddWarnings(*session, response);
  for (const query::Match& match : matches.best) {
    v1::CorrelateResponse::Match& message = *response.add_matches();
    KeyToProto(match.key, *message.mutable_series());
    message.set_correlation(match.correlation.coefficient);
    message.set_point_count(static_cast<int32_t>(match.correlation.points));
    message.set_expression(match.expression);
    message.set_measure(match.is_rate ? v1::MEASURE_RATE : v1::MEASURE_MEAN);
  }
  session->HoldUntilSent(response.ByteSizeLong());
  return OkStatus();
}

}  // namespace silverback::server::rpc
