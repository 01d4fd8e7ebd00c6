#include "silverback/server/ingest/remote_write.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>
#include <optional>

#include "silverback/server/config/limits.h"
#include "silverback/server/ingest/remote_exemplar.h"
#include "silverback/server/ingest/remote_histogram.h"
#include "silverback/server/ingest/wire_reader.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

constexpr uint64_t kTimeSeriesTag = WireReader::Tag(1, WireReader::kBytes);
constexpr uint64_t kLabelTag = WireReader::Tag(1, WireReader::kBytes);
constexpr uint64_t kSampleTag = WireReader::Tag(2, WireReader::kBytes);
constexpr uint64_t kExemplarTag = WireReader::Tag(3, WireReader::kBytes);
constexpr uint64_t kHistogramTag = WireReader::Tag(4, WireReader::kBytes);
constexpr uint64_t kValueTag = WireReader::Tag(1, WireReader::kFixed64);
constexpr uint64_t kTimeTag = WireReader::Tag(2, WireReader::kVarint);

Status TooLarge(std::string_view what) {
  return Error(StatusCode::kOutOfRange, "the request has over {} {}; send smaller ones",
               kMaxSamplesPerRequest, what);
}

// Nearly every sample is a value and then a six-byte varint, which covers the times from 1971 to
// 2109.
constexpr size_t kUsualSampleSize = 16;
[[gnu::always_inline]] inline bool ParseUsualSample(const uint8_t* message, Samples& samples) {
  const auto tail = Load<uint64_t>(message + 8);
  if (message[0] != kValueTag ||
      (tail & 0x808080808080ff00) != (0x0080808080800000 | kTimeTag << 8))
    return false;
  uint64_t time = tail >> 16 & 0x7f7f7f7f7f7f;
  time = (time & 0x007f007f007f) | (time & 0x7f007f007f00) >> 1;
  time = (time & 0x3fff) | (time & 0x3fff0000) >> 2 | (time & 0x3fff00000000) >> 4;
  samples.Add(static_cast<int64_t>(time), Load<double>(message + 1));
  return true;
}

bool ParseSample(ByteView message, Samples& samples) {
  if (message.size() == kUsualSampleSize && ParseUsualSample(message.data(), samples)) return true;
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

// Joins the label fields, for the rare sender that puts other fields between them.
std::string GatherLabels(ByteView message) {
  std::string key;
  WireReader fields(message);
  for (const uint8_t* start = message.data(); fields.Next(); start = fields.position()) {
    if (fields.tag() == kLabelTag) key += AsText({start, fields.position()});
  }
  return key;
}

// Returns the size of the leading labels that are under 128 bytes each, which is usually all of
// them.
size_t ShortLabelsSize(ByteView message) {
  size_t at = 0;
  while (at + 2 <= message.size() && message[at] == kLabelTag && message[at + 1] < 0x80 &&
         at + 2 + message[at + 1] <= message.size()) {
    at += 2 + message[at + 1];
  }
  return at;
}

// If the series has histograms, it leaves them to the caller, and sets `histogram_key`.
bool ParseTimeSeries(ByteView message, ParsedRequest& parsed,
                     std::optional<std::string_view>& histogram_key) {
  storage::WriteBatch& batch = parsed.batch;
  // The label fields, just as they came, are the series key.
  const uint8_t* key_end = message.data() + ShortLabelsSize(message);
  bool labels_scattered = false;
  bool has_histograms = false;
  WireReader fields({key_end, message.data() + message.size()});
  for (const uint8_t* start = key_end; fields.Next(); start = fields.position()) {
    if (fields.tag() == kLabelTag) {
      labels_scattered |= start != key_end;
      key_end = fields.position();
    } else if (fields.tag() == kSampleTag) {
      if (!ParseSample(fields.bytes(), batch.samples)) return false;
      if (batch.samples.size() > kMaxSamplesPerRequest) break;
    } else if (fields.tag() == kExemplarTag) {
      ParseRemoteExemplar(fields.bytes(), parsed.exemplars);
    } else if (fields.tag() == kHistogramTag) {
      has_histograms = true;
    } else if (fields.field() <= 4) {
      return false;
    }
  }
  const std::string_view key =
      labels_scattered ? batch.Own(GatherLabels(message)) : AsText({message.data(), key_end});
  batch.EndRun(key);
  parsed.exemplars.EndRun(key);
  if (has_histograms) histogram_key = key;
  return fields.ok();
}

// This is the fast path. It parses the leading series of `rest` that have only labels and one
// usual sample, as nearly all do, and returns what follows them.
[[gnu::flatten]] ByteView ParseUsualSeries(ByteView rest, storage::WriteBatch& batch) {
  constexpr size_t kSampleFieldSize = 2 + kUsualSampleSize;

  while (rest.size() > 3 && rest[0] == kTimeSeriesTag &&
         batch.samples.size() < kMaxSamplesPerRequest) {
    const size_t is_long = rest[1] >> 7;
    const size_t size = (rest[1] & 0x7f) + is_long * (size_t{rest[2]} << 7);
    const size_t start = 2 + is_long;
    if (size >= 1 << 14 || size < kSampleFieldSize || start + size > rest.size()) break;
    const uint8_t* const key = &rest[start];
    const uint8_t* const sample = key + size - kSampleFieldSize;
    const uint8_t* label = key;
    while (label < sample && label[0] == kLabelTag) {
      if (label[1] < 0x80) [[likely]] {
        if (label[1] + 2 > sample - label) break;
        label += label[1] + 2;
        continue;
      }
      // A container's cgroup path is the usual label that has a length of two bytes.
      const ptrdiff_t label_size = 3 + (label[1] & 0x7f) + (label[2] << 7);
      if (label[2] >= 0x80 || label_size > sample - label) break;
      label += label_size;
    }
    if (label != sample || Load<uint16_t>(sample) != (kSampleTag | kUsualSampleSize << 8) ||
        !ParseUsualSample(sample + 2, batch.samples))
      break;
    storage::WriteBatch::Run& run = batch.runs.emplace_back();
    run.key = AsText({key, sample});
    run.end = static_cast<uint32_t>(batch.samples.size());
    run.begin = run.end - 1;
    run.HashKey();
    rest = rest.subspan(start + size);
  }
  return rest;
}

constexpr uint64_t SizedTag(uint64_t field) { return WireReader::Tag(field, WireReader::kBytes); }
constexpr uint64_t VarintTag(uint64_t field) { return WireReader::Tag(field, WireReader::kVarint); }

// Both versions of the protocol give the metric types the same numbers.
std::string NameOfType(uint64_t type) {
  constexpr const char* kNames[] = {"unknown",        "counter", "gauge", "histogram",
                                    "gaugehistogram", "summary", "info",  "stateset"};
  return kNames[type < std::size(kNames) ? type : 0];
}

bool ParseMetadata(ByteView message, ParsedRequest& parsed) {
  std::string name;
  MetricMetadata metadata{NameOfType(0), {}, {}};
  WireReader fields(message);
  while (fields.Next()) {
    if (fields.tag() == VarintTag(1)) metadata.type = NameOfType(fields.number());
    if (fields.tag() == SizedTag(2)) name = AsText(fields.bytes());
    if (fields.tag() == SizedTag(4)) metadata.help = AsText(fields.bytes());
    if (fields.tag() == SizedTag(5)) metadata.unit = AsText(fields.bytes());
  }
  if (!name.empty() && parsed.metadata.size() < kMaxMetadataPerRequest) {
    parsed.metadata.emplace_back(std::move(name), std::move(metadata));
  } else {
    parsed.Count(LossyConversion::kMetadataSkipped);
  }
  return fields.ok();
}

// In version 2.0, every string is an index into the request's table of symbols.
class RemoteWrite2Parser {
 public:
  explicit RemoteWrite2Parser(ParsedRequest& parsed) : parsed_(parsed) {}

  Status Parse(ByteView message) {
    WireReader fields(message);
    while (fields.Next() && symbols_.size() <= kMaxSamplesPerRequest) {
      if (fields.tag() == SizedTag(4)) symbols_.push_back(AsText(fields.bytes()));
      if (fields.field() <= 3)
        return Invalid("the body is remote write 1.0, but its Content-Type says 2.0");
    }
    if (symbols_.size() > kMaxSamplesPerRequest) return TooLarge("symbols");
    if (!fields.ok()) return Invalid("the body is not a remote write 2.0 Request");
    if (!symbols_.empty() && !symbols_[0].empty())
      return Invalid("the first symbol must be the empty string");
    size_t index = 0;
    for (fields = WireReader(message); fields.Next();) {
      if (fields.field() != 5) continue;
      if (fields.tag() != SizedTag(5) || !ParseSeries(fields.bytes())) {
        return Invalid("time series {} is malformed, or names a symbol that there is not", index);
      }
      SB_RETURN_IF_ERROR(parsed_.EndRun(labels_));
      parsed_.exemplars.EndRun(parsed_.batch.owned_keys.back());
      SB_RETURN_IF_ERROR(parsed_.ReserveMemory());
      if (has_histograms_) {
        SB_RETURN_IF_ERROR(histograms_.AddRun(fields.bytes(), SizedTag(3),
                                              parsed_.batch.owned_keys.back(), parsed_));
      }
      ++index;
    }
    return OkStatus();
  }

 private:
  bool ParseSeries(ByteView message) {
    strings_.clear();
    has_histograms_ = false;
    ByteView metadata;
    WireReader fields(message);
    while (fields.Next() && parsed_.batch.samples.size() <= kMaxSamplesPerRequest) {
      if (fields.tag() == VarintTag(1) && !AddString(fields.number())) return false;
      if (fields.tag() == SizedTag(2) && !ParseSample(fields.bytes(), parsed_.batch.samples))
        return false;
      if (fields.tag() == SizedTag(3)) has_histograms_ = true;
      if (fields.tag() == SizedTag(4))
        ParseRemoteExemplar2(fields.bytes(), symbols_, parsed_.exemplars);
      if (fields.tag() == SizedTag(5)) metadata = fields.bytes();
      for (ByteReader packed(fields.tag() == SizedTag(1) ? fields.bytes() : ByteView());
           !packed.empty();) {
        if (!AddString(packed.Varint()) || !packed.ok()) return false;
      }
    }
    labels_.clear();
    for (size_t i = 0; i + 1 < strings_.size(); i += 2)
      labels_.push_back({strings_[i], strings_[i + 1]});
    return fields.ok() && strings_.size() % 2 == 0 &&
           (metadata.empty() || ParseSeriesMetadata(metadata));
  }

  // One label past the limit is enough to have the series refused.
  bool AddString(uint64_t symbol) {
    if (symbol >= symbols_.size()) return false;
    if (strings_.size() < 2 * (storage::kMaxLabels + 1)) strings_.push_back(symbols_[symbol]);
    return true;
  }

  bool ParseSeriesMetadata(ByteView message) {
    std::array<uint64_t, 5> numbers{};  // By field: 1 the type, 3 the help, 4 the unit.
    WireReader fields(message);
    while (fields.Next()) {
      if (fields.field() < numbers.size() && fields.tag() == VarintTag(fields.field()))
        numbers[fields.field()] = fields.number();
    }
    if (!fields.ok() || std::max(numbers[3], numbers[4]) >= symbols_.size()) return false;
    const auto label = std::ranges::find(labels_, storage::kNameLabel, &storage::Label::name);
    const std::string type = NameOfType(numbers[1]);
    std::string_view name = label == labels_.end() ? "" : label->value;
    for (const std::string_view suffix : {"_bucket", "_sum", "_count"}) {
      // A native histogram has no suffix, whatever its name ends with.
      if (has_histograms_) break;
      if (!name.ends_with(suffix) || (!type.ends_with("histogram") && type != "summary")) continue;
      name.remove_suffix(suffix.size());
      break;
    }
    const std::string_view help = symbols_[numbers[3]];
    const std::string_view unit = symbols_[numbers[4]];
    if (name.empty() || !described_.insert(name).second) return true;
    // Long entries are skipped, because many series could name one long symbol, and each would copy
    // it.
    constexpr size_t kMaxMetadataEntryBytes = 1024;
    if (described_.size() <= kMaxMetadataPerRequest &&
        name.size() + help.size() + unit.size() <= kMaxMetadataEntryBytes) {
      parsed_.metadata.push_back({std::string(name), {type, std::string(help), std::string(unit)}});
    } else {
      parsed_.Count(LossyConversion::kMetadataSkipped);
    }
    return true;
  }

  ParsedRequest& parsed_;
  std::vector<std::string_view> symbols_;
  absl::flat_hash_set<std::string_view> described_;
  std::vector<std::string_view> strings_;
  std::vector<storage::Label> labels_;
  bool has_histograms_ = false;
  RemoteHistogramParser histograms_;
};

}  // namespace

Status ParseRemoteWrite(ByteView message, ParsedRequest& parsed) {
  size_t index = 0;
  RemoteHistogramParser histograms;
  WireReader fields(message);
  const auto next_unusual = [&] {
    const size_t before = parsed.batch.runs.size();
    fields = WireReader(
        ParseUsualSeries({fields.position(), message.data() + message.size()}, parsed.batch));
    index += parsed.batch.runs.size() - before;
    return fields.Next();
  };
  while (next_unusual()) {
    if (fields.tag() == SizedTag(3) && !ParseMetadata(fields.bytes(), parsed)) {
      return Invalid("the body is not a WriteRequest: its metadata is malformed");
    }
    if (fields.tag() == SizedTag(5))
      return Invalid("the body is remote write 2.0, but its Content-Type does not say so");
    if (fields.field() != 1) continue;
    std::optional<std::string_view> histogram_key;
    if (fields.tag() != kTimeSeriesTag || !ParseTimeSeries(fields.bytes(), parsed, histogram_key)) {
      return Invalid("the body is not a WriteRequest: time series {} is malformed", index);
    }
    if (parsed.batch.samples.size() > kMaxSamplesPerRequest) return TooLarge("samples");
    SB_RETURN_IF_ERROR(parsed.ReserveMemory());
    if (histogram_key)
      SB_RETURN_IF_ERROR(histograms.AddRun(fields.bytes(), kHistogramTag, *histogram_key, parsed));
    ++index;
  }
  if (fields.ok()) return OkStatus();
  return Invalid("the body is not a WriteRequest: it is malformed after {} time series", index);
}

Status ParseRemoteWrite2(ByteView message, ParsedRequest& parsed) {
  return RemoteWrite2Parser(parsed).Parse(message);
}

}  // namespace silverback::server
