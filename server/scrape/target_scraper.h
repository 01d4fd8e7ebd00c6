#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "silverback/server/ingest/parsed_request.h"
#include "silverback/server/scrape/page_metadata.h"
#include "silverback/server/scrape/page_reader.h"

namespace silverback::server::scrape {

// What all targets share. Thread-safe.
struct ScrapeEnv {
  using Write = std::function<Status(ParsedRequest&)>;

  // Scraping gets a quarter of `memory_limit`, and one target half of that.
  ScrapeEnv(uint64_t memory_limit, Write write_samples);

  const Write write;
  const PageLimits limits;
  Quota memory;
  MetadataInterner metadata;
};

struct ScrapeOutcome {
  Status scrape;
  Status write;
  uint64_t duplicate_samples = 0;
  uint64_t invalid_histograms = 0;
};

// Turns the responses of one target into writes: its samples, the stale markers of the series that
// it has dropped, and `up` and its kin. It does no I/O but the write, and reads no clock.
// Not thread-safe.
class TargetScraper {
 public:
  // `env` must outlive it.
  explicit TargetScraper(ScrapeEnv& env) : env_(env), memory_(env.memory) {}

  // Starts a scrape, whose response goes to the reader. That is valid until Finish or Reset. The
  // target may differ from one scrape to the next, but not in its labels.
  PageReader& Begin(std::shared_ptr<const Target> target, int64_t time);
  // Ends the scrape and writes. `transfer` is how the request ended.
  ScrapeOutcome Finish(const Status& transfer, double duration_seconds);

  // Marks all series stale, `up` and its kin too, because the target is gone.
  Status MarkAllStale(int64_t time);
  // Forgets all series without marking them, and any scrape in progress.
  void Reset();

  // These two are as of the last Finish.
  const SharedMetadata& metadata() const { return metadata_; }
  size_t memory_bytes() const { return memory_bytes_; }

 private:
  struct ReportSeries {
    std::string key;
    storage::SeriesHandle handle = {};
  };

  // Writes the markers that the cache needs, the rows of the page, and a value for each of
  // `reports_`. Then it commits the cache.
  Status Write(Page& page, std::span<const double> report, ScrapeOutcome& outcome);
  void AddExemplars(const Page& page, ExemplarBatch& batch);
  void AddMetadata(const Page& page, MetadataList& list);

  ScrapeEnv& env_;
  // It stays reserved between scrapes, so that a target that grows cannot make this one fail.
  QuotaReservation memory_;
  size_t memory_bytes_ = 0;
  size_t other_bytes_ = 0;
  SeriesCache cache_;
  std::vector<ReportSeries> reports_;
  SharedMetadata metadata_;
  int64_t metadata_sent_ms_ = 0;

  std::shared_ptr<const Target> target_;
  int64_t time_ = 0;
  std::unique_ptr<PageReader> reader_;
};

}  // namespace silverback::server::scrape
