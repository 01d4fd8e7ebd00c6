#include <algorithm>

#include "silverback/client/commands/commands.h"
#include "silverback/client/commands/console.h"
#include "silverback/client/writer.h"

namespace silverback::client {
namespace {

constexpr int64_t kMostProblemsShown = 20;
constexpr int64_t kSamplesBetweenDraws = 4096;

class Importer final : public SampleSink {
 public:
  explicit Importer(const Client& client) : writer_(client) {}

  // A file that cannot be read is a problem. Only trouble with the server is an error.
  Status Import(const std::string& path, const ReadOptions& options) {
    StatusOr<LineReader> lines = LineReader::Open(path);
    lines_ = lines.ok() ? &*lines : nullptr;
    const Status read = lines.ok() ? ReadSampleFile(*lines, options, *this) : lines.status();
    lines_ = nullptr;
    if (!read.ok() && sending_.ok()) NoteProblem(std::string(MessageOf(read)));
    return sending_;
  }

  Status Flush() { return writer_.Flush(); }

  // Returns true if everything was stored.
  bool Summarize(double seconds) {
    progress_.Erase();
    const v1::WriteSummary& summary = writer_.summary();
    fmt::print("Stored {} of {} in {:.1f} s.\n",
               FormatCount(summary.accepted_samples(), "sample", "samples"),
               FormatCount(std::ssize(last_times_), "series", "series"), seconds);
    if (repeats_ > 0) {
      fmt::print(
          "{} of them replaced the one before, which had the same series and time. If a column of "
          "numbers tells such rows apart, name it with --label.\n",
          FormatCount(repeats_));
    }
    if (truncated_times_ > 0) {
      fmt::print("Rounded {} down to the millisecond.\n",
                 FormatCount(truncated_times_, "time", "times"));
    }
    std::fflush(stdout);
    for (const v1::Refusal& refusal : summary.refusals()) {
      fmt::print(stderr, "The server refused {}, such as: {}\n",
                 FormatCount(refusal.sample_count(), "sample", "samples"), refusal.example());
    }
    if (problems_ > 0) {
      fmt::print(stderr, "Skipped {} of the input{}.\n", FormatCount(problems_, "part", "parts"),
                 problems_ > kMostProblemsShown ? "; the first are named above" : ", named above");
    }
    return problems_ == 0 && summary.refused_samples() == 0;
  }

  StatusOr<uint32_t> Define(const Series& series) override {
    SB_ASSIGN_OR_RETURN(const Writer::SeriesRef reference, writer_.Define(series));
    last_times_.resize(std::max(last_times_.size(), static_cast<size_t>(reference) + 1));
    return static_cast<uint32_t>(reference);
  }

  Status Add(uint32_t series, SampleSpan samples) override {
    for (const int64_t time : samples.times) {
      if (std::exchange(last_times_[series], time) == time) ++repeats_;
    }
    samples_read_ += static_cast<int64_t>(samples.size());
    if (samples_read_ >= next_draw_) {
      next_draw_ = samples_read_ + kSamplesBetweenDraws;
      if (progress_.IsDue()) {
        progress_.Draw(lines_->progress(),
                       fmt::format("{} samples  {}", FormatCount(samples_read_), lines_->name()));
      }
    }
    return sending_ = writer_.Add(Writer::SeriesRef{series}, samples);
  }

  void NoteProblem(const std::string& message) override {
    if (++problems_ > kMostProblemsShown && lines_ != nullptr) return;
    progress_.Erase();
    fmt::print(stderr, "{}\n", message);
  }

  void NoteTruncatedTime() override { ++truncated_times_; }

  void NoteLayout(const std::string& description) override {
    progress_.Erase();
    fmt::print("{}\n", description);
  }

 private:
  Writer writer_;
  Status sending_;
  ProgressBar progress_;
  const LineReader* lines_ = nullptr;               // While a file is being read.
  std::vector<std::optional<int64_t>> last_times_;  // By series.
  int64_t repeats_ = 0;
  int64_t samples_read_ = 0;
  int64_t next_draw_ = 0;
  int64_t problems_ = 0;
  int64_t truncated_times_ = 0;
};

}  // namespace

int RunImport(const Client& client, const ImportArguments& arguments) {
  const auto began = std::chrono::steady_clock::now();
  // An empty write finds a missing server before any file is read.
  if (const auto probe = client.Write({}); !probe.ok()) return Conclude(probe.status());

  Importer importer(client);
  Status status;
  for (const std::string& path : arguments.files) {
    if (status.ok()) status = importer.Import(path, arguments.read);
  }
  if (status.ok()) status = importer.Flush();
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
  const bool whole = importer.Summarize(took.count());
  if (!status.ok())
    return Conclude(WithContext(status, "the import is incomplete, and safe to repeat"));
  return whole ? kExitOk : kExitFailure;
}

}  // namespace silverback::client
