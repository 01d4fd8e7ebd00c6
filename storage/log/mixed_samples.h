// Samples of both kinds, for the log and for a cluster's entries. docs/formats.md gives the bytes.
#pragma once

#include "silverback/base/histogram.h"
#include "silverback/storage/log/logged_samples.h"
#include "silverback/storage/write_batch.h"

namespace silverback::storage {

// Whether any of the picked runs has histograms.
bool HasHistograms(const WriteBatch& batch, RunIndexes picked);

class MixedSampleWriter {
 public:
  // `room` must have LoggedSampleWriter::kMaxBytes for each sample.
  explicit MixedSampleWriter(uint8_t* room) : room_(room), samples_(room) {}

  // Adds the sample at `position` in the batch, which must be one of the run's.
  void Add(SeriesId id, const WriteBatch& batch, const WriteBatch::Run& run, size_t position);

  size_t size_bytes() const { return samples_.end() - room_ + histograms_.size(); }
  void AppendTo(Bytes& out) const;

 private:
  uint8_t* room_;
  LoggedSampleWriter samples_;
  Bytes histograms_;
};

// Reads untrusted bytes, and gives only valid histograms.
class MixedSampleReader {
 public:
  explicit MixedSampleReader(ByteView body)
      : rest_(body), samples_(rest_.Sized()), status_(rest_.ok() ? OkStatus() : Malformed()) {}

  // Returns false at the end, and where the bytes are malformed.
  bool Next();

  SeriesId id() const { return samples_.id(); }
  int64_t time() const { return samples_.time(); }
  bool is_histogram() const { return samples_.is_histogram(); }
  double value() const { return samples_.value(); }
  // It is valid until the next call of Next.
  HistogramView histogram() const { return histogram_[0]; }
  Status status() const { return status_; }

 private:
  static Status Malformed() { return Corrupt("a record of histograms is malformed"); }

  ByteReader rest_;  // It has the histograms that are still to come.
  LoggedSampleReader samples_;
  Status status_;
  Histograms histogram_;
};

}  // namespace silverback::storage
