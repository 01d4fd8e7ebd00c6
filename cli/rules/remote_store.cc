#include "silverback/cli/rules/remote_store.h"

#include <algorithm>

#include "silverback/server/grpc/conversions.h"

namespace silverback::cli {
namespace {

constexpr int64_t kMaxPieceSteps = 1000;
// A piece is sized to take about this much memory.
constexpr int64_t kPieceBytes = int64_t{64} << 20;
constexpr size_t kMaxDistinctWarnings = 20;

// The server would have met such an error too, had it evaluated the rule at that time.
bool IsFaultOfRule(const Status& status) {
  return absl::IsInvalidArgument(status) || absl::IsFailedPrecondition(status);
}

bool IsOverLimit(const Status& status) {
  return absl::IsResourceExhausted(status) || absl::IsDeadlineExceeded(status);
}

StatusOr<std::vector<query::promql::Result>> ResultsByStep(const v1::EvaluateResponse& response,
                                                           int64_t first_time, int64_t step_ms,
                                                           int64_t steps) {
  std::vector<query::promql::Result> results(steps);
  for (const v1::TimeSeries& series : response.time_series()) {
    const std::string key = server::KeyFromProto(series.series());
    const auto add_at = [&](int64_t time) -> StatusOr<query::promql::Series*> {
      const int64_t step = (time - first_time) / step_ms;
      if (step < 0 || step >= steps) return Corrupt("the server sent a sample out of range");
      return &results[step].series.emplace_back(query::promql::Series{key, {}});
    };
    const SampleSpan floats = client::SamplesOf(series);
    for (size_t i = 0; i < floats.size(); ++i) {
      SB_ASSIGN_OR_RETURN(query::promql::Series* const one, add_at(floats.times[i]));
      one->samples.Add(floats.times[i], floats.values[i]);
    }
    SB_ASSIGN_OR_RETURN(const HistogramSamples histograms, client::HistogramsOf(series));
    for (size_t i = 0; i < histograms.size(); ++i) {
      SB_ASSIGN_OR_RETURN(query::promql::Series* const one, add_at(histograms.times[i]));
      one->histograms = std::make_shared<HistogramSamples>();
      one->histograms->Add(histograms.times[i], histograms.values[i]);
    }
  }
  return results;
}

int64_t BytesOfResult(const query::promql::Result& result) {
  size_t bytes = 0;
  for (const query::promql::Series& series : result.series) {
    bytes += sizeof series + series.key.size() + sizeof(Sample);
    if (series.histograms != nullptr) bytes += series.histograms->values.heap_bytes();
  }
  return static_cast<int64_t>(bytes);
}

}  // namespace

StatusOr<query::promql::Result> RemoteStore::Evaluate(const query::promql::InstantQuery& query,
                                                      int64_t time) {
  const auto noted = [this](const Status& status) {
    if (!IsFaultOfRule(status)) status_.Update(status);
    return status;
  };
  // In a range query, start() and end() would be those of the piece.
  if (query.text() != expression_ || query.depends_on_time() || time > last_time_) {
    StatusOr<std::vector<query::promql::Result>> results = Fetch(query, time, 1);
    if (!results.ok()) return noted(results.status());
    return std::move(results->front());
  }
  if (time < piece_start_ || time >= piece_start_ + std::ssize(piece_) * step_ms_ ||
      (time - piece_start_) % step_ms_ != 0) {
    SB_RETURN_IF_ERROR(noted(FetchPiece(query, time)));
  }
  return piece_[(time - piece_start_) / step_ms_];
}

Status RemoteStore::FetchPiece(const query::promql::InstantQuery& query, int64_t first_time) {
  piece_.clear();
  piece_steps_ = std::min(piece_steps_, (last_time_ - first_time) / step_ms_ + 1);
  // One bad step fails a whole range query, so halving finds the steps before it.
  for (;; piece_steps_ /= 2) {
    StatusOr<std::vector<query::promql::Result>> piece = Fetch(query, first_time, piece_steps_);
    if (piece.ok()) {
      piece_ = *std::move(piece);
      break;
    }
    if (piece_steps_ == 1 || (!IsFaultOfRule(piece.status()) && !IsOverLimit(piece.status())))
      return piece.status();
  }
  piece_start_ = first_time;
  int64_t step_bytes = 1;
  for (const query::promql::Result& result : piece_)
    step_bytes = std::max(step_bytes, BytesOfResult(result));
  piece_steps_ =
      std::clamp<int64_t>(kPieceBytes / step_bytes, 1, std::min(2 * piece_steps_, kMaxPieceSteps));
  return OkStatus();
}

StatusOr<std::vector<query::promql::Result>> RemoteStore::Fetch(
    const query::promql::InstantQuery& query, int64_t first_time, int64_t steps) {
  using query::promql::Type;
  const Type type = query.expression().type;
  if (type != Type::kInstantVector && type != Type::kScalar)
    return Invalid("it is {}, not an instant vector or a scalar", NameOf(type));
  v1::EvaluateRequest request;
  request.set_expression(query.text());
  request.set_include_histograms(true);
  // A large step must not make the server choose rollups that a live rule would not read.
  request.set_resolution_ms(0);
  if (steps == 1) {
    request.set_time_ms(first_time);
  } else {
    request.mutable_range()->set_start_ms(first_time);
    request.mutable_range()->set_end_ms(first_time + (steps - 1) * step_ms_);
    request.set_step_ms(step_ms_);
  }
  SB_ASSIGN_OR_RETURN(const v1::EvaluateResponse response, client_.Evaluate(request));
  for (const std::string& warning : response.warnings()) {
    if (warnings_.size() < kMaxDistinctWarnings) warnings_.insert(warning);
  }

  return ResultsByStep(response, first_time, step_ms_, steps);
}

Status RemoteStore::Write(storage::WriteBatch& batch) {
  if (write_) status_.Update(write_(batch));
  return status_;
}

}  // namespace silverback::cli
