#include <algorithm>

#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"
#include "silverback/client/writer.h"
#include "silverback/formats/duplicate_counter.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::cli {
namespace {

constexpr int64_t kMaxProblemsShown = 20;
constexpr int64_t kSamplesBetweenDraws = 4096;
constexpr size_t kSeriesShown = 10;

// Sends the samples of files to the server. A dry run uses the writer only to number the series.
class Importer final : public formats::SampleSink {
 public:
  Importer(const client::Client& client, bool dry_run) : writer_(client), dry_run_(dry_run) {}

  // A file that cannot be read is reported and skipped. Only a failure to send is returned as an
  // error.
  Status Import(const std::string& path, const formats::ReadOptions& options) {
    StatusOr<formats::LineReader> lines = formats::LineReader::Open(path, options.encoding);
    lines_ = lines.ok() ? &*lines : nullptr;
    const Status read =
        lines.ok() ? formats::ReadSampleFile(*lines, options, *this) : lines.status();
    lines_ = nullptr;
    if (!read.ok() && send_status_.ok()) ReportProblem(std::string(MessageOf(read)));
    return send_status_;
  }

  Status Flush() { return writer_.Flush(); }

  // Returns true if there were samples, and everything was stored.
  bool PrintSummary(double seconds) {
    progress_.Erase();
    const v1::WriteSummary& summary = writer_.summary();
    const std::string series = FormatCount(series_count_, "series", "series");
    if (dry_run_) {
      for (const SeriesPreview& preview : previews_) fmt::print("{}", preview.Describe());
      fmt::print("Would store {} of {}. Nothing was sent.\n",
                 FormatCount(samples_read_, "sample", "samples"), series);
    } else {
      fmt::print("Stored {} of {} in {:.1f} s.\n",
                 FormatCount(summary.accepted_samples(), "sample", "samples"), series, seconds);
    }
    if (duplicates_.duplicates() > 0 || !duplicates_.exact()) {
      fmt::print(
          "{}{} of {} replaced an earlier one of the same series and millisecond. If a column of "
          "numbers tells such rows apart, name it with --label.\n",
          duplicates_.exact() ? "" : "At least ", FormatCount(duplicates_.duplicates()),
          summary.refused_samples() == 0 ? "them" : "those sent, refused ones included,");
    }
    for (const std::string& sentence : DescribeAdjustments()) fmt::print("{}\n", sentence);
    std::fflush(stdout);
    for (const v1::Refusal& refusal : summary.refusals()) {
      fmt::print(stderr, "The server refused {}, such as: {}\n",
                 FormatCount(refusal.sample_count(), "sample", "samples"), refusal.example());
    }
    if (problems_ > 0) {
      fmt::print(stderr, "Skipped {} of the input{}.\n", FormatCount(problems_, "part", "parts"),
                 problems_ > kMaxProblemsShown ? "; the first are named above" : ", named above");
    }
    if (samples_read_ == 0 && problems_ == 0) {
      fmt::print(stderr,
                 "There is nothing to store: the input has only headers, comments, empty results "
                 "or values that are skipped.\n");
    }
    return samples_read_ > 0 && problems_ == 0 && summary.refused_samples() == 0;
  }

  StatusOr<uint32_t> Define(const formats::Series& series) override {
    SB_ASSIGN_OR_RETURN(const client::Writer::SeriesRef reference,
                        writer_.Define({series.name, series.labels}));
    const auto number = static_cast<uint32_t>(reference);
    series_count_ = std::max<int64_t>(series_count_, number + 1);
    if (dry_run_ && number == previews_.size() && number < kSeriesShown)
      previews_.push_back({series.ToString()});
    return number;
  }

  Status Add(uint32_t series, SampleSpan samples) override {
    Count(series, samples.times);
    if (!dry_run_) return send_status_ = writer_.Add(client::Writer::SeriesRef{series}, samples);
    if (series < previews_.size()) previews_[series].Add(samples);
    return OkStatus();
  }

  Status AddHistograms(uint32_t series, HistogramSpan histograms) override {
    Count(series, histograms.times);
    if (!dry_run_)
      return send_status_ = writer_.AddHistograms(client::Writer::SeriesRef{series}, histograms);
    if (series < previews_.size()) previews_[series].histograms += std::ssize(histograms);
    return OkStatus();
  }

  void ReportProblem(const std::string& message) override {
    if (++problems_ > kMaxProblemsShown && lines_ != nullptr) return;
    progress_.Erase();
    fmt::print(stderr, "{}\n", message);
  }

  void ReportLayout(const std::string& description) override {
    progress_.Erase();
    fmt::print("{}\n", description);
  }

 private:
  void Count(uint32_t series, std::span<const int64_t> times) {
    for (const int64_t time : times) duplicates_.Add(series, time);
    samples_read_ += std::ssize(times);
    if (samples_read_ < next_draw_) return;
    next_draw_ = samples_read_ + kSamplesBetweenDraws;
    if (progress_.IsDue()) {
      progress_.Draw(lines_->progress(),
                     fmt::format("{} samples  {}", FormatCount(samples_read_), lines_->name()));
    }
  }

  // What a dry run shows of a series.
  struct SeriesPreview {
    void Add(SampleSpan samples) {
      if (samples.empty()) return;
      if (count == 0) first = {samples.times[0], samples.values[0]};
      last = {samples.times.back(), samples.values.back()};
      count += std::ssize(samples);
    }

    std::string Describe() const {
      std::string text =
          fmt::format("  {}: {}", name, FormatCount(count + histograms, "sample", "samples"));
      if (histograms > 0)
        text += fmt::format(" ({})", FormatCount(histograms, "histogram", "histograms"));
      for (const auto& [word, sample] : {std::pair(", from ", first), std::pair(" to ", last)}) {
        if (count == 0) break;
        formats::AppendValue(text += word, sample.value);
        formats::AppendIsoTime(text += " at ", sample.time);
      }
      return text + "\n";
    }

    std::string name;
    int64_t count = 0;  // It counts the floats.
    int64_t histograms = 0;
    Sample first = {};
    Sample last = {};
  };

  client::Writer writer_;
  const bool dry_run_;
  Status send_status_;
  ProgressBar progress_;
  const formats::LineReader* lines_ = nullptr;  // This is null unless a file is being read.
  formats::DuplicateCounter duplicates_;
  std::vector<SeriesPreview> previews_;
  int64_t series_count_ = 0;
  int64_t samples_read_ = 0;
  int64_t next_draw_ = 0;
  int64_t problems_ = 0;
};

}  // namespace

int RunImport(const client::Client& client, const ImportArguments& arguments) {
  const auto began = std::chrono::steady_clock::now();
  if (!arguments.dry_run) {
    // An empty write detects an unreachable server before any file is read.
    if (const auto probe = client.Write({}); !probe.ok()) return ReportStatus(probe.status());
  }
  Importer importer(client, arguments.dry_run);
  Status status;
  for (const std::string& path : arguments.files) {
    if (status.ok()) status = importer.Import(path, arguments.read);
  }
  if (status.ok()) status = importer.Flush();
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
  const bool whole = importer.PrintSummary(took.count());
  if (!status.ok())
    return ReportStatus(WithContext(status, "the import is incomplete, and safe to repeat"));
  return whole ? kExitOk : kExitFailure;
}

}  // namespace silverback::cli
