#include "silverback/storage/log/mixed_samples.h"

#include <algorithm>

#include "silverback/codecs/histograms/rows.h"

namespace silverback::storage {

bool HasHistograms(const WriteBatch& batch, RunIndexes picked) {
  return !batch.histograms.empty() &&
         std::ranges::any_of(picked, [&](uint32_t run) { return batch.runs[run].has_histograms; });
}

void MixedSampleWriter::Add(SeriesId id, const WriteBatch& batch, const WriteBatch::Run& run,
                            size_t position) {
  const int64_t time = batch.samples.times[position];
  if (!run.has_histograms) return samples_.Add(id, time, ToBits(batch.samples.values[position]));
  samples_.AddHistogram(id, time);
  codecs::PutHistogram(batch.HistogramAt(position), histograms_);
}

void MixedSampleWriter::AppendTo(Bytes& out) const {
  PutSized(out, {room_, samples_.end()});
  PutBytes(out, histograms_);
}

bool MixedSampleReader::Next() {
  if (!status_.ok()) return false;
  if (!samples_.Next</*kTakesHistograms=*/true>()) {
    status_ = rest_.finished() ? samples_.status() : Malformed();
    return false;
  }
  if (!is_histogram()) return true;
  histogram_.Clear();
  status_ = codecs::ReadHistogram(rest_, histogram_);
  return status_.ok();
}

}  // namespace silverback::storage
