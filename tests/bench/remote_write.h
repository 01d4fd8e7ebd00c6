#pragma once

#include <string_view>

#include "silverback/base/bytes.h"
#include "silverback/base/samples.h"

namespace silverback::bench {

// Appends a series with one sample to a remote write request. The numbers are Protobuf tags.
inline void AppendRemoteWriteSeries(std::string_view key, Sample sample, Bytes& message) {
  Bytes encoded = {9};
  PutFixed(encoded, sample.value);
  encoded.push_back(16);
  PutVarint(encoded, sample.time);
  Bytes series(key.begin(), key.end());
  series.push_back(18);
  PutSized(series, encoded);
  message.push_back(10);
  PutSized(message, series);
}

}  // namespace silverback::bench
