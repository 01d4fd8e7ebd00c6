#include "silverback/query/promql/vector.h"

#include <algorithm>
#include <memory>
#include <mutex>
#include <numeric>

#include "silverback/query/labels.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::query::promql {

std::vector<uint32_t> AllPositions(size_t count) {
  std::vector<uint32_t> positions(count);
  std::iota(positions.begin(), positions.end(), 0);
  return positions;
}

std::vector<uint32_t> PositionsInOrder(const Vector& vector) {
  std::vector<uint32_t> positions = AllPositions(vector.keys.size());
  if (!vector.ordered) {
    std::ranges::sort(positions, storage::KeyLess,
                      [&](uint32_t i) -> std::string_view { return vector.keys[i]; });
  }
  return positions;
}

StatusOr<Rows> Rows::Make(Budget& budget, size_t rows, size_t steps) {
  Rows made;
  SB_ASSIGN_OR_RETURN(made.floats_, Table<double>::Make(budget, rows, steps));
  return made;
}

const HistogramRow& Rows::HistogramsOf(size_t row) const {
  static const HistogramRow kNoHistograms;
  return histograms_ == nullptr ? kNoHistograms : (*histograms_)[row];
}

Status Rows::CopyTo(size_t row, Worker& worker, Row out, HistogramRow& histograms) const {
  std::ranges::copy(floats_[row], out.begin());
  if (histograms_ == nullptr) return worker.usage.AddWork(out.size());
  SB_RETURN_IF_ERROR(histograms.CopyAll(HistogramsOf(row)));
  return worker.usage.AddWork(out.size() + HistogramsOf(row).reserved_bytes() / sizeof(Sample));
}

StatusOr<Rows> ComputeRows(Execution& execution, const Vector& vector,
                           std::span<const uint32_t> picked, size_t steps) {
  SB_ASSIGN_OR_RETURN(Rows rows, Rows::Make(execution.budget(), picked.size(), steps));
  std::shared_ptr<std::vector<HistogramRow>> kept;
  std::once_flag has_histograms;
  SB_RETURN_IF_ERROR(execution.ForEach(picked.size(), [&](size_t i, Worker& worker) {
    ScratchRow histograms(worker);
    SB_RETURN_IF_ERROR(vector.fill(picked[i], worker, rows[i], histograms));
    if (histograms.empty()) return OkStatus();
    std::call_once(has_histograms,
                   [&] { kept = std::make_shared<std::vector<HistogramRow>>(picked.size()); });
    std::swap<HistogramRow>((*kept)[i], histograms);
    return OkStatus();
  }));
  rows.histograms_ = std::move(kept);
  return rows;
}

StatusOr<Rows> ComputeRows(Execution& execution, const Vector& vector, size_t steps) {
  return ComputeRows(execution, vector, AllPositions(vector.keys.size()), steps);
}

Vector FromRows(std::vector<std::string> keys, Rows rows) {
  return {std::move(keys), [rows = std::move(rows)](size_t series, Worker& worker, Row out,
                                                    HistogramRow& histograms) {
            return rows.CopyTo(series, worker, out, histograms);
          }};
}

Status Materialize(Execution& execution, size_t steps, Vector& vector) {
  SB_ASSIGN_OR_RETURN(Rows rows, ComputeRows(execution, vector, steps));
  vector.fill = FromRows({}, std::move(rows)).fill;
  return OkStatus();
}

Status VisitRows(Execution& execution, const Vector& vector, std::span<const uint32_t> picked,
                 size_t steps, absl::FunctionRef<Status(uint32_t, ConstRow)> visit) {
  return VisitRows(
      execution, {{}, WithoutHistograms(std::cref(vector.fill))}, picked, steps,
      [&](uint32_t series, ConstRow row, const HistogramRow&) { return visit(series, row); });
}

Status VisitRows(Execution& execution, const Vector& vector, std::span<const uint32_t> picked,
                 size_t steps,
                 absl::FunctionRef<Status(uint32_t, ConstRow, const HistogramRow&)> visit) {
  constexpr size_t kBatchValues = size_t{1} << 18;
  while (!picked.empty()) {
    const auto batch = picked.first(std::min(picked.size(), kBatchValues / steps + 1));
    picked = picked.subspan(batch.size());
    SB_ASSIGN_OR_RETURN(const Rows rows, ComputeRows(execution, vector, batch, steps));
    for (size_t i = 0; i < batch.size(); ++i)
      SB_RETURN_IF_ERROR(visit(batch[i], rows[i], rows.HistogramsOf(i)));
  }
  return OkStatus();
}

Fill WithoutHistograms(Fill fill, std::string_view function) {
  return [fill = std::move(fill), function](size_t series, Worker& worker, Row out,
                                            HistogramRow& histograms) {
    SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
    if (!histograms.empty() && !function.empty()) {
      Notices notices;
      notices.Add(Notice::kHistogramsIgnored);
      notices.Report(function, worker.annotations);
    }
    histograms.Clear();
    return OkStatus();
  };
}

Fill HistogramsAsOnes(Fill fill) {
  return
      [fill = std::move(fill)](size_t series, Worker& worker, Row out, HistogramRow& histograms) {
        SB_RETURN_IF_ERROR(fill(series, worker, out, histograms));
        for (size_t step = 0; step < histograms.end(); ++step) {
          if (histograms.At(step) != nullptr) out[step] = 1;
        }
        histograms.Clear();
        return OkStatus();
      };
}

void Append(Vector& vector, Vector more) {
  vector.fill = [split = vector.keys.size(), first = std::move(vector.fill),
                 second = std::move(more.fill)](size_t series, Worker& worker, Row out,
                                                HistogramRow& histograms) {
    return series < split ? first(series, worker, out, histograms)
                          : second(series - split, worker, out, histograms);
  };
  std::ranges::move(more.keys, std::back_inserter(vector.keys));
}

Vector FromPoints(std::vector<std::string> keys, std::vector<std::vector<Point>> points) {
  return {std::move(keys),
          [points = std::move(points)](size_t series, Worker& worker, Row out, HistogramRow&) {
            std::ranges::fill(out, kAbsent);
            for (const auto [step, value] : points[series]) out[step] = value;
            return worker.usage.AddWork(out.size());
          }};
}

Vector SingleSeries(std::function<double(size_t)> at) {
  return {{std::string()}, [at = std::move(at)](size_t, Worker& worker, Row out, HistogramRow&) {
            for (size_t step = 0; step < out.size(); ++step) out[step] = at(step);
            return worker.usage.AddWork(out.size());
          }};
}

Status MergeEqualKeys(Execution& execution, Vector& vector, std::string_view advice) {
  Groups groups(vector.keys.size(), [&](size_t i, std::string& key) { key = vector.keys[i]; });
  if (groups.size() == vector.keys.size()) return OkStatus();
  SB_RETURN_IF_ERROR(execution.ReserveMemory(groups.memory_bytes()));
  vector.keys = groups.keys();
  vector.fill = [&execution, advice, fill = std::move(vector.fill), groups = std::move(groups)](
                    size_t group, Worker& worker, Row out, HistogramRow& histograms) -> Status {
    const std::span<const uint32_t> members = groups.MembersOf(group);
    SB_RETURN_IF_ERROR(fill(members[0], worker, out, histograms));
    if (members.size() == 1) return OkStatus();
    SB_ASSIGN_OR_RETURN(const Rows scratch, Rows::Make(execution.budget(), 1, out.size()));
    const Row other = scratch[0];
    for (const uint32_t member : members.subspan(1)) {
      ScratchRow other_histograms(worker);
      SB_RETURN_IF_ERROR(fill(member, worker, other, other_histograms));
      for (size_t step = 0; step < out.size(); ++step) {
        FloatHistogram* const histogram = other_histograms.At(step);
        if (IsAbsent(other[step]) && histogram == nullptr) continue;
        if (IsPresent(out, histograms, step)) {
          return EvaluationError(
              "vector cannot contain metrics with the same labelset: two series become {}{}",
              storage::DescribeKey(groups.keys()[group]), advice);
        }
        out[step] = other[step];
        if (histogram != nullptr) SB_RETURN_IF_ERROR(histograms.Take(step, *histogram));
      }
    }
    return OkStatus();
  };
  return OkStatus();
}

Status DropNames(Execution& execution, Vector& vector) {
  if (vector.keys.empty()) return OkStatus();
  std::string first;
  DropName(vector.keys[0], &first);
  std::string dropped;
  bool names_differ = false;
  for (std::string& key : std::span(vector.keys).subspan(1)) {
    dropped.clear();
    DropName(key, &dropped);
    names_differ = names_differ || dropped != first;
  }
  if (!names_differ) return execution.budget().Check();
  return MergeEqualKeys(execution, vector, " once their names are dropped");
}

}  // namespace silverback::query::promql
