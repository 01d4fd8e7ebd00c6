#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "silverback/client/client.h"

namespace silverback::client {

struct WriterOptions {
  // A batch is sent once it has this many samples, or some megabytes of histograms.
  size_t batch_samples = 50'000;
};

// Sends samples in batches over one stream, and fills the next batch while the previous one is in
// flight. If the stream breaks, the writer opens another and resends what was not acknowledged,
// which is safe because writes are idempotent. It splits a batch that is too large for the server.
// It has no thread and no timer, so call Flush to send a partial batch. Not thread-safe.
class Writer {
 public:
  // Identifies a series. It is valid only with the writer that returned it.
  enum class SeriesRef : uint32_t {};

  explicit Writer(const Client& client, WriterOptions options = {});
  // Samples that were not flushed may be lost.
  ~Writer();
  Writer(Writer&&) noexcept;
  Writer& operator=(Writer&&) noexcept;

  // Returns the reference of a series, which is the same on every call. Keep it to avoid the
  // lookup. Fails if the name or a label is not UTF-8.
  StatusOr<SeriesRef> Define(const Series& series);

  // An error means that a batch could not be sent. The writer still keeps these samples and the
  // earlier ones, and the next call tries again.
  Status Add(SeriesRef series, int64_t time_ms, double value);
  Status Add(SeriesRef series, SampleSpan samples);
  // These are Add for native histograms. If the server is too old to store them, the call that
  // awaits its answer fails with Unimplemented.
  Status AddHistogram(SeriesRef series, v1::Histogram histogram);
  Status AddHistograms(SeriesRef series, HistogramSpan histograms);

  // Returns once the server has acknowledged everything that was added.
  Status Flush();

  // Counts the accepted and refused samples among those acknowledged so far.
  const v1::WriteSummary& summary() const;

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace silverback::client
