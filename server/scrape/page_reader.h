#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/quota.h"
#include "silverback/formats/exposition/classic_converter.h"
#include "silverback/server/outbound/http_client.h"
#include "silverback/server/scrape/series_cache.h"
#include "silverback/server/scrape/target.h"

namespace silverback::server::scrape {

// What one scrape may take, whatever its job says.
struct PageLimits {
  // It applies to the body once decompressed, unless the job sets `body_size_limit`.
  uint64_t default_body_bytes = 0;
  // It covers the target's cache too.
  uint64_t memory_bytes = 0;
};

// The memory of one sample from its line to its write: its row, its run, and its share of tables.
inline constexpr size_t kBytesPerScrapedSample = 128;

// What a scrape has read. Nothing is stored until the whole page is known to be good.
struct Page {
  struct Exemplars {
    size_t row = 0;
    uint32_t hash = 0;
    std::vector<formats::ScrapedExemplar> list;
  };

  std::vector<SeriesCache::Row> rows;
  Histograms histograms;
  // Only those that differ from the last scrape's, in the order of their rows.
  std::vector<Exemplars> exemplars;
  std::string metadata;  // As PackMetadata leaves it.

  uint64_t body_bytes = 0;
  uint64_t samples = 0;
  uint64_t samples_after_relabelling = 0;
  uint64_t new_series = 0;
  uint64_t repeated_samples = 0;
  uint64_t invalid_histograms = 0;
  bool is_body_too_large = false;
};

// Reads the response of one scrape into a Page, as it arrives. Its errors are InvalidArgument for
// a malformed page, OutOfRange past a limit, and ResourceExhausted for want of memory.
class PageReader final : private formats::ExpositionHandler {
 public:
  // `time` is that of samples without their own. The references must outlive the reader.
  PageReader(const Target& target, int64_t time, const PageLimits& limits, SeriesCache& cache,
             QuotaReservation& memory);

  Status OnHead(const HttpClient::Head& head);
  Status OnBody(std::string_view chunk);
  Status Finish();

  Page& page() { return page_; }
  // Returns the memory that it has needed, apart from the cache and kBytesPerScrapedSample.
  size_t other_bytes() const { return other_bytes_; }

 private:
  size_t MatchExpected(std::string_view line) override { return cache_.MatchExpected(line); }
  Status OnMetadata(std::string_view family, formats::MetadataField field,
                    std::string_view text) override;
  Status OnSample(const formats::ScrapedSample& sample) override;

  Status CreateParser();
  Status AddHistogram(const HistogramView& histogram, SeriesCache::Row& row);
  void AddExemplars(std::span<const formats::ScrapedExemplar> exemplars,
                    const SeriesCache::Entry& entry);
  Status ReserveMemory();
  Status TooManySamples(std::string_view over) const;

  const Target& target_;
  const ScrapeConfig& config_;
  const int64_t time_;
  const PageLimits limits_;
  const uint64_t sample_limit_;
  SeriesCache& cache_;
  QuotaReservation& memory_;

  std::string content_type_;
  std::optional<formats::ClassicHistogramConverter> converter_;
  std::unique_ptr<formats::PageParser> parser_;
  Page page_;
  size_t other_bytes_ = 0;
  size_t parser_bytes_ = 0;
};

}  // namespace silverback::server::scrape
