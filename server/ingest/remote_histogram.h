// The Histogram message, which is the same in both versions of remote write and in remote read.
#pragma once

#include <cstdint>
#include <string_view>

#include "silverback/base/bytes.h"
#include "silverback/base/histogram_spans.h"
#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

// Parses the histograms of one request.
class RemoteHistogramParser {
 public:
  // Adds the histograms that have `tag` in a TimeSeries message to the batch, as one run of the
  // series `key`. An invalid one joins the refusals. An error means that the request must fail.
  // It is never inlined, so that the code for floats stays small.
  [[gnu::noinline]] Status AddRun(ByteView series, uint64_t tag, std::string_view key,
                                  ParsedRequest& parsed);

 private:
  HistogramBuilder builder_;
};

class RemoteHistogramEncoder {
 public:
  // Returns a Histogram message, which is valid until the next call.
  ByteView Encode(int64_t time, const HistogramView& histogram);

 private:
  SpannedBuckets buckets_;
  Bytes part_;
  Bytes message_;
};

}  // namespace silverback::server
