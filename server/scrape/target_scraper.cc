#include "silverback/server/scrape/target_scraper.h"

#include <algorithm>
#include <array>

#include "silverback/base/clock.h"
#include "silverback/server/config/limits.h"
#include "silverback/server/scrape/series_labels.h"

namespace silverback::server::scrape {
namespace {

// The last three are those of `extra_scrape_metrics`.
constexpr auto kReportNames = std::to_array<std::string_view>(
    {"up", "scrape_duration_seconds", "scrape_samples_scraped",
     "scrape_samples_post_metric_relabeling", "scrape_series_added", "scrape_timeout_seconds",
     "scrape_sample_limit", "scrape_body_size_bytes"});
using ReportValues = std::array<double, kReportNames.size()>;

// The store forgets old metadata when it is full, so even what has not changed is sent again.
constexpr int64_t kMetadataResendMs = 10 * kMinuteMs;

ReportValues ReportOn(const Target& target, const Page& page, const Status& status,
                      double duration_seconds) {
  // Prometheus counts nothing unless the whole body has come.
  const bool has_body =
      !page.is_body_too_large && !absl::IsUnavailable(status) && !absl::IsDeadlineExceeded(status);
  const auto counted = [&](uint64_t count) { return has_body ? static_cast<double>(count) : 0; };
  return {status.ok() ? 1.0 : 0.0,
          duration_seconds,
          counted(page.samples),
          counted(page.samples_after_relabelling),
          status.ok() ? counted(page.new_series) : 0,
          static_cast<double>(target.timeout_ms) / 1000,
          static_cast<double>(target.config->limits.sample_limit),
          page.is_body_too_large ? -1 : counted(page.body_bytes)};
}

}  // namespace

ScrapeEnv::ScrapeEnv(uint64_t memory_limit, Write write_samples)
    : write(std::move(write_samples)),
      limits{.default_body_bytes = MaxDecompressedBytes(memory_limit),
             .memory_bytes = std::min<uint64_t>(memory_limit / 8, uint64_t{2} << 30)},
      memory(memory_limit / 4) {}

PageReader& TargetScraper::Begin(std::shared_ptr<const Target> target, int64_t time) {
  const ScrapeConfig& config = *target->config;
  if (target_ != nullptr && target_ != target && !MakeSameKeys(*target_->config, config))
    cache_.ForgetIds();
  target_ = std::move(target);
  time_ = time;
  const size_t report_count = kReportNames.size() - (config.extra_scrape_metrics ? 0 : 3);
  while (reports_.size() < report_count) {
    LabelSet labels = target_->labels;
    labels.Set(storage::kNameLabel, kReportNames[reports_.size()]);
    reports_.push_back({labels.ToKey()});
  }
  reports_.resize(report_count);
  reader_ = std::make_unique<PageReader>(*target_, time, env_.limits, cache_, memory_);
  return *reader_;
}

ScrapeOutcome TargetScraper::Finish(const Status& transfer, double duration_seconds) {
  ScrapeOutcome outcome;
  outcome.scrape = transfer.ok() ? reader_->Finish() : transfer;
  Page page = std::move(reader_->page());
  const ReportValues report = ReportOn(*target_, page, outcome.scrape, duration_seconds);
  if (outcome.scrape.ok()) {
    other_bytes_ = reader_->other_bytes();
    outcome.duplicate_samples = page.repeated_samples;
    outcome.invalid_histograms = page.invalid_histograms;
    cache_.Arrange(page.rows);
  } else {
    page = {};
    cache_.Discard();
  }
  reader_.reset();
  outcome.write = Write(page, report, outcome);

  // The old series must not keep a page with new ones from ever fitting.
  if (absl::IsResourceExhausted(outcome.scrape) && outcome.write.ok()) {
    cache_ = {};
    other_bytes_ = 0;
  }
  memory_bytes_ = cache_.bytes() + cache_.size() * kBytesPerScrapedSample + other_bytes_;
  memory_.ShrinkTo(memory_bytes_);
  return outcome;
}

Status TargetScraper::MarkAllStale(int64_t time) {
  if (reports_.empty()) return OkStatus();
  time_ = time;
  ReportValues markers;
  markers.fill(FromBits(kStaleMarkerBits));
  Page page;
  ScrapeOutcome outcome;
  return Write(page, markers, outcome);
}

void TargetScraper::Reset() {
  reader_.reset();
  cache_ = {};
  reports_.clear();
  metadata_.reset();
  memory_bytes_ = other_bytes_ = 0;
  memory_.Clear();
}

Status TargetScraper::Write(Page& page, std::span<const double> report, ScrapeOutcome& outcome) {
  ParsedRequest parsed;
  storage::WriteBatch& batch = parsed.batch;
  const size_t expected_runs = page.rows.size() + reports_.size();
  batch.runs.reserve(expected_runs);
  batch.samples.times.reserve(expected_runs);
  batch.samples.values.reserve(expected_runs);
  // Where the handle that the write finds for each run belongs.
  std::vector<storage::SeriesHandle*> handles;
  handles.reserve(expected_runs);
  const auto add = [&](std::string_view key, storage::SeriesHandle& handle, int64_t time,
                       double value) -> storage::WriteBatch::Run& {
    batch.samples.Add(time, value);
    batch.EndRun(key, handle);
    handles.push_back(&handle);
    return batch.runs.back();
  };

  // Where a marker and a sample share their time, the sample must win, so markers go first.
  for (uint32_t number = 0; number < cache_.size(); ++number) {
    if (SeriesCache::Entry& entry = cache_[number]; entry.needs_marker())
      add(cache_.KeyOf(entry), entry.handle, time_, FromBits(kStaleMarkerBits));
  }
  for (const SeriesCache::Row& row : page.rows) {
    SeriesCache::Entry& entry = cache_[row.entry];
    if (entry.is_dropped()) continue;
    if (entry.is_duplicate && !row.has_own_time) {
      ++outcome.duplicate_samples;
      continue;
    }
    storage::WriteBatch::Run& run = add(cache_.KeyOf(entry), entry.handle, row.time, row.value);
    run.form = storage::KeyForm::kCanonical;
    run.has_histograms = row.is_histogram;
  }
  for (size_t i = 0; i < reports_.size(); ++i)
    add(reports_[i].key, reports_[i].handle, time_, report[i]);
  batch.histograms = std::move(page.histograms);
  AddExemplars(page, parsed.exemplars);
  AddMetadata(page, parsed.metadata);
  const bool has_metadata = !parsed.metadata.empty();

  Status status = env_.write(parsed);
  for (size_t i = 0; batch.has_new_handles && i < handles.size(); ++i)
    *handles[i] = batch.runs[i].handle;
  if (status.ok()) {
    for (const Page::Exemplars& exemplars : page.exemplars)
      cache_[page.rows[exemplars.row].entry].exemplar_hash = exemplars.hash;
  }
  if (has_metadata) metadata_sent_ms_ = status.ok() ? time_ : 0;
  cache_.Commit(status.ok());
  return status;
}

void TargetScraper::AddExemplars(const Page& page, ExemplarBatch& batch) {
  std::vector<storage::Label> labels;
  for (const Page::Exemplars& exemplars : page.exemplars) {
    const SeriesCache::Row& row = page.rows[exemplars.row];
    for (const formats::ScrapedExemplar& exemplar : exemplars.list) {
      labels.clear();
      for (const auto& [name, value] : exemplar.labels) labels.push_back({name, value});
      batch.Add(labels, exemplar.time.value_or(row.time), exemplar.value);
    }
    batch.EndRun(cache_.KeyOf(cache_[row.entry]));
  }
}

void TargetScraper::AddMetadata(const Page& page, MetadataList& list) {
  if (page.body_bytes == 0) return;
  const bool has_changed = metadata_ == nullptr || *metadata_ != page.metadata;
  if (has_changed) metadata_ = env_.metadata.Intern(page.metadata);
  if (has_changed || time_ - metadata_sent_ms_ >= kMetadataResendMs)
    list = UnpackMetadata(*metadata_);
}

}  // namespace silverback::server::scrape
