#include "silverback/server/scrape/target_scraper.h"
#include "tests/fuzz/targets.h"
#include "tests/support/scraped_pages.h"

namespace silverback::fuzz {
namespace {

// Scrapes the page, half of it and the page again. The cache must not change what is written.
void CheckScrapes(const char* content_type, std::string_view page, bool converts) {
  std::vector<std::pair<std::string, uint64_t>> written;
  server::scrape::ScrapeEnv env(size_t{1} << 30, [&](server::ParsedRequest& parsed) {
    written.clear();
    for (const storage::WriteBatch::Run& run : parsed.batch.runs) {
      Require(storage::IsCanonical(run.key));
      const double value = parsed.batch.samples.values[run.begin];
      if (!IsStaleMarker(value) &&
          storage::LabelValue(run.key, "__name__") != "scrape_series_added")
        written.emplace_back(run.key, ToBits(value));
    }
    return OkStatus();
  });
  const auto target = std::make_shared<server::scrape::Target>(server::scrape::Target{
      .config = std::make_shared<server::ScrapeConfig>(server::ScrapeConfig{
          .scrape_native_histograms = true, .convert_classic_histograms_to_nhcb = converts}),
      .labels = {{"job", "j"}}});
  server::scrape::TargetScraper scraper(env);
  const auto scrape = [&](std::string_view body) {
    server::scrape::PageReader& reader = scraper.Begin(target, 0);
    Require(reader.OnHead({200, content_type}).ok());
    return scraper.Finish(reader.OnBody(body), 0).scrape.ok();
  };
  const bool is_good = scrape(page);
  const auto first = written;
  scrape(page.substr(0, page.size() / 2));
  Require(scrape(page) == is_good);
  // A bound is normalised by the type that was declared when its line was first seen.
  Require(!is_good || page.find("TYPE") != std::string_view::npos || written == first);
}

// The first byte chooses the size of the chunks, and whether classic histograms are converted.
void RunScrape(test::PageFormat format, const char* content_type, ByteView input) {
  const std::string_view page = AsText(input.subspan(1));
  test::PageOptions options{.converts = input[0] % 2 == 1};
  const std::vector<std::string> whole = test::Transcribe(format, page, options);
  options.chunk_sizes = {size_t{1} + input[0] / 2};
  Require(test::Transcribe(format, page, options) == whole);
  CheckScrapes(content_type, page, options.converts);
}

std::vector<std::string> SeedsOfPage(std::string_view page) {
  return {"\2" + std::string(page), "\7" + std::string(page)};
}

}  // namespace

Target ScrapedText() {
  return {[](ByteView input) { RunScrape(test::PageFormat::kText, "text/plain", input); },
          SeedsOfPage(test::kTextPage)};
}

Target ScrapedOpenMetrics() {
  return {[](ByteView input) {
            RunScrape(test::PageFormat::kOpenMetrics, "application/openmetrics-text", input);
          },
          SeedsOfPage(test::kOpenMetricsPage)};
}

Target ScrapedProtobuf() {
  return {[](ByteView input) {
            RunScrape(test::PageFormat::kProtobuf, "application/vnd.google.protobuf", input);
          },
          SeedsOfPage(test::ProtobufPage())};
}

}  // namespace silverback::fuzz
