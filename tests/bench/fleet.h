#pragma once

#include <algorithm>
#include <random>

#include "silverback/client/writer.h"
#include "tests/bench/server_process.h"

namespace silverback::bench {

inline constexpr int64_t kScrapeMs = 15'000;
inline constexpr int64_t kTwoHours = 480;  // In scrapes.

// Hosts with 1,000 series each: half constant, a quarter counters and a quarter decimal gauges. A
// scrape is one sample of each series, and a quarter of a host's scrapes come a little late.
class Fleet {
 public:
  static constexpr size_t kSeriesPerHost = 1000;

  Fleet(const client::Client& client, size_t series_count, int64_t scrapes)
      : writer_(client, {.batch_samples = std::min<size_t>(series_count, 100'000)}),
        levels_(series_count),
        start_(std::time(nullptr) * int64_t{1000} - scrapes * kScrapeMs) {
    for (size_t i = 0; i < series_count; ++i) {
      series_.push_back(Require(writer_.Define(SeriesAt(i))));
      levels_[i] = static_cast<double>(random_() % 100'000);
    }
  }

  static client::Series SeriesAt(size_t i) {
    return {fmt::format("node_subsystem_metric_{}_total", i % kSeriesPerHost / 10),
            {{"job", "node"},
             {"instance", fmt::format("host-{}.example:9100", i / kSeriesPerHost)},
             {"device", fmt::format("dev{}", i % 10)}}};
  }

  void Scrape(int64_t count) {
    for (const int64_t end = scrapes_ + count; scrapes_ < end; ++scrapes_) {
      int64_t time = 0;
      for (size_t i = 0; i < series_.size(); ++i) {
        if (i % kSeriesPerHost == 0) {
          time = TimeOf(scrapes_) + static_cast<int64_t>(random_() % 4 == 0 ? random_() % 8 : 0);
        }
        if (i % 4 == 2) levels_[i] += static_cast<double>(random_() % 1000);
        if (i % 4 == 3) levels_[i] += static_cast<double>(random_() % 41) - 20;
        Require(writer_.Add(series_[i], time, i % 4 == 3 ? levels_[i] / 100 : levels_[i]));
      }
    }
    Require(writer_.Flush());
  }

  int64_t TimeOf(int64_t scrape) const { return start_ + scrape * kScrapeMs; }
  int64_t accepted() const { return writer_.summary().accepted_samples(); }

 private:
  client::Writer writer_;
  std::vector<client::Writer::SeriesRef> series_;
  std::vector<double> levels_;
  std::minstd_rand random_{1};
  int64_t start_;
  int64_t scrapes_ = 0;
};

// Microseconds from the client's call to its last result, for the two hours before scrape `end`.
inline double TimeRead(const client::Client& client, const Fleet& fleet, size_t series,
                       int64_t end) {
  v1::QueryRequest request;
  request.set_selector(Fleet::SeriesAt(series).ToString());
  request.mutable_range()->set_start_ms(fleet.TimeOf(end - kTwoHours));
  request.mutable_range()->set_end_ms(fleet.TimeOf(end) - 1);
  int64_t samples = 0;
  const auto asked = std::chrono::steady_clock::now();
  Require(client.Query(request, [&](const v1::TimeSeries& part) {
    samples += part.values_size();
    return OkStatus();
  }));
  if (samples != kTwoHours) throw std::runtime_error("a read missed samples");
  return SecondsSince(asked) * 1e6;
}

}  // namespace silverback::bench
