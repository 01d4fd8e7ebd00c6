#include "silverback/server/scrape/page_reader.h"

#include <algorithm>
#include <cmath>

#include "silverback/base/hash.h"
#include "silverback/formats/exposition/text_parser.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/scrape/negotiation.h"
#include "silverback/server/scrape/page_metadata.h"
#include "silverback/server/scrape/protobuf_parser.h"
#include "silverback/server/scrape/series_labels.h"

namespace silverback::server::scrape {
namespace {

// Returns the highest schema whose buckets grow by at least `factor`, or else the lowest.
int32_t SchemaForBucketFactor(double factor) {
  if (!(factor > 1)) return kMaxSchema;
  return static_cast<int32_t>(
      std::clamp<double>(std::floor(-std::log2(std::log2(factor))), kMinSchema, kMaxSchema));
}

uint64_t OrUnlimited(uint64_t limit) { return limit == 0 ? UINT64_MAX : limit; }

}  // namespace

PageReader::PageReader(const Target& target, int64_t time, const PageLimits& limits,
                       SeriesCache& cache, QuotaReservation& memory)
    : target_(target),
      config_(*target.config),
      time_(time),
      limits_(limits),
      sample_limit_(config_.limits.sample_limit > 0 ? config_.limits.sample_limit
                                                    : kMaxSamplesPerRequest),
      cache_(cache),
      memory_(memory) {}

Status PageReader::OnHead(const HttpClient::Head& head) {
  if (head.status != 200)
    return Error(StatusCode::kUnavailable, "server returned HTTP status {}", head.status);
  content_type_ = head.content_type;
  return OkStatus();
}

// An empty body is a good page whatever its type, so this waits for the first byte.
Status PageReader::CreateParser() {
  SB_ASSIGN_OR_RETURN(const PageFormat format, FormatOfResponse(content_type_, config_));
  page_.rows.reserve(cache_.size());
  formats::ExpositionHandler* handler = this;
  if (config_.convert_classic_histograms_to_nhcb)
    handler = &converter_.emplace(*handler, config_.always_scrape_classic_histograms);
  if (format == PageFormat::kProtobuf) {
    const ProtobufOptions options{
        .takes_native_histograms = config_.scrape_native_histograms,
        .keeps_classic_histograms = config_.always_scrape_classic_histograms,
        .max_schema = SchemaForBucketFactor(config_.native_histogram_min_bucket_factor),
        .max_buckets = OrUnlimited(config_.native_histogram_bucket_limit)};
    parser_ = std::make_unique<ProtobufPageParser>(options, *handler);
  } else {
    using enum formats::TextFormat;
    parser_ = std::make_unique<formats::TextPageParser>(
        format == PageFormat::kText ? kPrometheus : kOpenMetrics, *handler);
  }
  return OkStatus();
}

Status PageReader::OnBody(std::string_view chunk) {
  if (chunk.empty()) return OkStatus();
  const uint64_t own_limit = config_.limits.body_size_limit;
  const uint64_t limit = own_limit > 0 ? own_limit : limits_.default_body_bytes;
  page_.body_bytes += chunk.size();
  if (page_.body_bytes > limit) {
    page_.is_body_too_large = true;
    return Error(StatusCode::kOutOfRange, "the page has over {} bytes, which is {}body_size_limit",
                 limit, own_limit > 0 ? "" : "the default of ");
  }
  if (parser_ == nullptr) SB_RETURN_IF_ERROR(CreateParser());
  SB_RETURN_IF_ERROR(parser_->Parse(chunk));
  // Where a chunk ends is chance, which must not decide whether a scrape has enough memory.
  constexpr size_t kUncountedBytes = 4096;
  if (const size_t bytes = parser_->buffered_bytes(); bytes > kUncountedBytes + parser_bytes_)
    other_bytes_ += bytes - std::exchange(parser_bytes_, bytes);
  return ReserveMemory();
}

Status PageReader::Finish() {
  if (parser_ != nullptr) SB_RETURN_IF_ERROR(parser_->Finish());
  if (converter_) page_.invalid_histograms = converter_->invalid_count();
  return page_.samples_after_relabelling > sample_limit_ ? TooManySamples("") : OkStatus();
}

Status PageReader::TooManySamples(std::string_view over) const {
  return Error(StatusCode::kOutOfRange, "the page has {}{} samples, and {}sample_limit is {}", over,
               page_.samples_after_relabelling,
               config_.limits.sample_limit > 0 ? "" : "the default of ", sample_limit_);
}

Status PageReader::OnMetadata(std::string_view family, formats::MetadataField field,
                              std::string_view text) {
  const size_t before = page_.metadata.size();
  PackMetadata(page_.metadata, family, field, text);
  // The overhead is that of unpacking it.
  other_bytes_ += 64 + page_.metadata.size() - before;
  return ReserveMemory();
}

Status PageReader::OnSample(const formats::ScrapedSample& sample) {
  // Past the limit the page is only counted, so that the report tells how far over it is.
  constexpr uint64_t kMaxCountedPastLimit = 100'000;
  const bool is_over_limit = page_.samples_after_relabelling > sample_limit_;
  if (is_over_limit && page_.samples_after_relabelling - sample_limit_ >= kMaxCountedPastLimit)
    return TooManySamples("over ");
  uint32_t number = cache_.Find(sample.id);
  if (number == SeriesCache::kNoEntry) [[unlikely]] {
    SB_ASSIGN_OR_RETURN(const formats::Series series, sample.parse_series());
    SB_ASSIGN_OR_RETURN(const std::string key, KeyOfScraped(series, target_));
    if (is_over_limit) {
      ++page_.samples;
      page_.samples_after_relabelling += key.empty() ? 0 : 1;
      return OkStatus();
    }
    number = cache_.Add(sample.id, key);
    page_.new_series += key.empty() ? 0 : 1;
  }
  SeriesCache::Entry& entry = cache_[number];
  ++page_.samples;
  page_.samples_after_relabelling += entry.is_dropped() ? 0 : 1;
  if (is_over_limit) return OkStatus();

  const bool has_own_time = sample.time && config_.honor_timestamps;
  if (!cache_.See(number) && (!has_own_time || entry.is_dropped())) {
    page_.repeated_samples += entry.is_dropped() ? 0 : 1;
    return OkStatus();
  }
  // A dropped series has a row too, which keeps its place in the order.
  SeriesCache::Row& row = page_.rows.emplace_back();
  row = {number, false, has_own_time, has_own_time ? *sample.time : time_, sample.value};
  if (!entry.is_dropped()) {
    if (!has_own_time || config_.track_timestamps_staleness) entry.stays_tracked = true;
    if (sample.histogram != nullptr) SB_RETURN_IF_ERROR(AddHistogram(*sample.histogram, row));
    if (!sample.exemplars.empty()) AddExemplars(sample.exemplars, entry);
  }
  return ReserveMemory();
}

Status PageReader::AddHistogram(const HistogramView& histogram, SeriesCache::Row& row) {
  const uint64_t limit = config_.native_histogram_bucket_limit;
  if (const size_t buckets = histogram.layout->bucket_count(); buckets > OrUnlimited(limit)) {
    return Error(StatusCode::kOutOfRange,
                 "{} has {} buckets that cannot be merged, and native_histogram_bucket_limit is {}",
                 storage::DescribeKey(cache_.KeyOf(cache_[row.entry])), buckets, limit);
  }
  row.is_histogram = true;
  row.value = FromBits(page_.histograms.size());
  page_.histograms.Add(histogram);
  other_bytes_ +=
      sizeof(HistogramLayout) + histogram.layout->heap_bytes() + histogram.counts.size_bytes();
  return OkStatus();
}

void PageReader::AddExemplars(std::span<const formats::ScrapedExemplar> exemplars,
                              const SeriesCache::Entry& entry) {
  Bytes bytes;
  size_t parts = 1;
  for (const formats::ScrapedExemplar& exemplar : exemplars) {
    PutFixed(bytes, exemplar.value);
    PutFixed(bytes, exemplar.time.value_or(kMinTime));
    for (const auto& [name, value] : exemplar.labels) {
      PutSized(bytes, AsBytes(name));
      PutSized(bytes, AsBytes(value));
    }
    parts += 1 + exemplar.labels.size();
  }
  const auto hash = static_cast<uint32_t>(StableHash(bytes));
  if (hash == entry.exemplar_hash) return;
  page_.exemplars.push_back({page_.rows.size() - 1, hash, {exemplars.begin(), exemplars.end()}});
  other_bytes_ += 2 * bytes.size() + 128 * parts;
}

Status PageReader::ReserveMemory() {
  const size_t bytes = cache_.bytes() + page_.rows.size() * kBytesPerScrapedSample + other_bytes_;
  if (bytes <= limits_.memory_bytes && memory_.GrowTo(bytes)) [[likely]] {
    return OkStatus();
  }
  if (bytes <= limits_.memory_bytes)
    return absl::ResourceExhaustedError(
        "other targets hold the memory that --memory-limit leaves for scraping");
  return Error(
      StatusCode::kResourceExhausted,
      "the page takes over {} bytes of memory, which is what --memory-limit allows a target",
      limits_.memory_bytes);
}

}  // namespace silverback::server::scrape
