#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "silverback/client/client.h"

namespace silverback::client {

struct WriterOptions {
  // A batch is sent once it has this many samples.
  size_t batch_samples = 50'000;
};

// Sends samples in batches over one stream, filling the next batch while the last is under way. If
// the stream breaks, it opens another and sends again what was not acknowledged, which is harmless.
// It has no thread and no timer: call Flush when a batch should not wait. Not thread-safe.
class Writer {
 public:
  // Means a series to the writer that gave it.
  enum class SeriesRef : uint32_t {};

  explicit Writer(const Client& client, WriterOptions options = {});
  // Samples that were not flushed may be lost.
  ~Writer();
  Writer(Writer&&) noexcept;
  Writer& operator=(Writer&&) noexcept;

  // The same series gives the same reference. Keep it, to spare the look-up. Fails for a name or
  // label that is not UTF-8.
  StatusOr<SeriesRef> Define(const Series& series);

  // An error is about sending a batch. These samples are kept all the same, as are the earlier
  // ones, and the next call tries again.
  Status Add(SeriesRef series, int64_t time_ms, double value);
  Status Add(SeriesRef series, SampleSpan samples);

  // Returns once the server has acknowledged everything that was added.
  Status Flush();

  // What became of the samples that were acknowledged so far.
  const v1::WriteSummary& summary() const;

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace silverback::client
