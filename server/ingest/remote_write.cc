#include "silverback/server/ingest/remote_write.h"

#include "silverback/server/ingest/wire_reader.h"
#include "silverback/server/limits.h"
#include "silverback/storage/series_key.h"

namespace silverback::server {
namespace {

constexpr uint64_t kTimeSeriesTag = WireReader::Tag(1, WireReader::kBytes);
constexpr uint64_t kLabelTag = WireReader::Tag(1, WireReader::kBytes);
constexpr uint64_t kSampleTag = WireReader::Tag(2, WireReader::kBytes);
constexpr uint64_t kExemplarTag = WireReader::Tag(3, WireReader::kBytes);
constexpr uint64_t kHistogramTag = WireReader::Tag(4, WireReader::kBytes);
constexpr uint64_t kValueTag = WireReader::Tag(1, WireReader::kFixed64);
constexpr uint64_t kTimeTag = WireReader::Tag(2, WireReader::kVarint);

bool ParseSample(ByteView message, Samples& samples) {
  // Nearly every sample is a value and then a time of six bytes, which is any from 1971 to 2109.
  if (message.size() == 16 && message[0] == kValueTag) {
    const auto tail = Load<uint64_t>(&message[8]);
    if ((tail & 0x808080808080ff00) == (0x0080808080800000 | kTimeTag << 8)) {
      uint64_t time = 0;
#pragma GCC unroll 6
      for (int group = 0; group < 6; ++group)
        time |= (tail >> (16 + 8 * group) & 0x7f) << (7 * group);
      samples.Add(static_cast<int64_t>(time), Load<double>(&message[1]));
      return true;
    }
  }

  Sample sample;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == kValueTag) {
      sample.value = FromBits(fields.number());
    } else if (fields.tag() == kTimeTag) {
      sample.time = static_cast<int64_t>(fields.number());
    } else if (fields.field() <= 2) {
      return false;
    }
  }
  samples.Add(sample.time, sample.value);
  return fields.ok();
}

// For the rare sender that puts other fields between its labels.
std::string GatherLabels(ByteView message) {
  std::string key;
  WireReader fields(message);
  for (const uint8_t* start = message.data(); fields.Next(); start = fields.position()) {
    if (fields.tag() == kLabelTag) key += AsText({start, fields.position()});
  }
  return key;
}

// Skips the labels at the start that are under 128 bytes, which is usually all of them.
size_t ShortLabelsSize(ByteView message) {
  size_t at = 0;
  while (at + 2 <= message.size() && message[at] == kLabelTag && message[at + 1] < 0x80 &&
         at + 2 + message[at + 1] <= message.size()) {
    at += 2 + message[at + 1];
  }
  return at;
}

bool ParseTimeSeries(ByteView message, storage::WriteBatch& batch, uint64_t& exemplars) {
  // The labels as they came are the key.
  const uint8_t* key_end = message.data() + ShortLabelsSize(message);
  bool labels_scattered = false;
  uint64_t histograms = 0;
  WireReader fields({key_end, message.data() + message.size()});
  for (const uint8_t* start = key_end; fields.Next(); start = fields.position()) {
    if (fields.tag() == kLabelTag) {
      labels_scattered |= start != key_end;
      key_end = fields.position();
    } else if (fields.tag() == kSampleTag) {
      if (!ParseSample(fields.bytes(), batch.samples)) return false;
      if (batch.samples.size() > kMaxSamplesPerRequest) break;
    } else if (fields.tag() == kExemplarTag) {
      ++exemplars;
    } else if (fields.tag() == kHistogramTag) {
      ++histograms;
    } else if (fields.field() <= 4) {
      return false;
    }
  }
  const std::string_view key =
      labels_scattered ? batch.Own(GatherLabels(message)) : AsText({message.data(), key_end});
  batch.EndRun(key);
  if (histograms > 0) {
    batch.refusals.Add(storage::RefusalReason::kUnsupportedType, histograms, [&] {
      return storage::DescribeKey(key) + " is a native histogram, and only floats are stored";
    });
  }
  return fields.ok();
}

}  // namespace

StatusOr<uint64_t> ParseRemoteWrite(ByteView message, storage::WriteBatch& batch) {
  uint64_t exemplars = 0;
  size_t index = 0;
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.field() != 1) continue;
    if (fields.tag() != kTimeSeriesTag || !ParseTimeSeries(fields.bytes(), batch, exemplars)) {
      return Invalid("the body is not a WriteRequest: time series {} is malformed", index);
    }
    if (batch.samples.size() > kMaxSamplesPerRequest) {
      return Error(StatusCode::kOutOfRange, "the request has over {} samples; send smaller ones",
                   kMaxSamplesPerRequest);
    }
    ++index;
  }
  if (!fields.ok()) {
    return Invalid("the body is not a WriteRequest: it is malformed after {} time series", index);
  }
  return exemplars;
}

}  // namespace silverback::server
