#include "silverback/formats/series_printer.h"

#include <cmath>
#include <utility>

#include "silverback/formats/csv/csv_rows.h"
#include "silverback/formats/json/json_histogram.h"
#include "silverback/formats/text/time_text.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::formats {
namespace {

class JsonLinesPrinter final : public SeriesPrinter {
 public:
  Status Add(const Series& series, SampleSpan samples, std::string& out) override {
    ContinueLine(series, out);
    samples_.Add(samples);
    return OkStatus();
  }

  Status AddHistograms(const Series& series, HistogramSpan histograms, std::string& out) override {
    for (size_t i = 0; i < histograms.size(); ++i) {
      ContinueLine(series, out);
      if (!histograms_.empty()) histograms_ += ',';
      AppendExportedHistogram(histograms_, histograms.times[i], histograms[i]);
    }
    return OkStatus();
  }

  void Finish(std::string& out) override {
    if (samples_.empty() && histograms_.empty()) return;
    out += R"({"metric":{)";
    if (!series_.name.empty()) AppendJsonString(out += R"("__name__":)", series_.name);
    for (const auto& [name, value] : series_.labels) {
      AppendJsonString(out += out.back() == '{' ? "" : ",", name);
      AppendJsonString(out += ':', value);
    }
    out += R"(},"values":[)";
    const std::string nan_bits = AppendValues(out);
    out += R"(],"timestamps":[)";
    for (const int64_t time : samples_.times) {
      AppendInteger(out, time);
      out += ',';
    }
    if (!samples_.empty()) out.pop_back();
    out += ']';
    if (!nan_bits.empty()) out += fmt::format(R"(,"nan_bits":{{{}}})", nan_bits);
    if (!histograms_.empty()) out += fmt::format(R"(,"histograms":[{}])", histograms_);
    out += "}\n";
    samples_.Clear();
    histograms_.clear();
  }

 private:
  // A longer series continues in the next line, so that memory stays bounded.
  static constexpr size_t kMaxSamplesInALine = 1'000'000;
  static constexpr size_t kMaxHistogramBytesInALine = size_t{8} << 20;

  // Starts a new line unless the present one is of `series`, and has room.
  void ContinueLine(const Series& series, std::string& out) {
    if (series == series_ && samples_.size() < kMaxSamplesInALine &&
        histograms_.size() < kMaxHistogramBytesInALine)
      return;
    Finish(out);
    series_ = series;
  }

  // Writes every NaN as "NaN", which other tools can read. Returns the `nan_bits` entries that
  // preserve their payloads.
  std::string AppendValues(std::string& out) const {
    std::string nan_bits;
    for (size_t i = 0; i < samples_.size(); ++i) {
      const double value = samples_.values[i];
      const std::string_view quote = std::isfinite(value) ? "" : "\"";
      if (i > 0) out += ',';
      AppendValue(out += quote, std::isnan(value) ? FromBits(kPlainNanBits) : value);
      out += quote;
      if (std::isnan(value) && ToBits(value) != kPlainNanBits) {
        nan_bits += fmt::format(R"({}"{}":"{:#x}")", nan_bits.empty() ? "" : ",", i, ToBits(value));
      }
    }
    return nan_bits;
  }

  Series series_;
  Samples samples_;
  std::string histograms_;  // The elements of their array.
};

class CsvPrinter final : public SeriesPrinter {
 public:
  explicit CsvPrinter(std::vector<std::string> label_names) : label_names_(std::move(label_names)) {
    std::erase(label_names_, "__name__");
    header_ = "__name__,";
    for (const std::string& name : label_names_) {
      AppendLabelCell(header_, name);
      header_ += ',';
    }
    header_ += "timestamp,value\n";
  }

  Status Add(const Series& series, SampleSpan samples, std::string& out) override {
    std::string labels;
    AppendLabelCell(labels, series.name);
    size_t placed = 0;
    for (const std::string& name : label_names_) {
      labels += ',';
      if (const auto label = series.labels.find(name); label != series.labels.end()) {
        AppendLabelCell(labels, label->second);
        ++placed;
      }
    }
    if (placed < series.labels.size()) {
      return Error(StatusCode::kAborted,
                   "{} arrived with a new label after the columns were chosen; run the export "
                   "again, or use --format json",
                   series.ToString());
    }
    out += std::exchange(header_, {});
    for (size_t i = 0; i < samples.size(); ++i) {
      AppendIsoTime((out += labels) += ',', samples.times[i]);
      AppendValue(out += ',', samples.values[i]);
      out += '\n';
    }
    return OkStatus();
  }

  Status AddHistograms(const Series& series, HistogramSpan histograms,
                       std::string& /*out*/) override {
    if (histograms.empty()) return OkStatus();
    return Error(StatusCode::kFailedPrecondition,
                 "CSV cannot hold native histograms, such as those of {}, so the output has only "
                 "the floats; use --format json",
                 series.ToString());
  }

  void Finish(std::string& out) override { out += std::exchange(header_, {}); }

 private:
  std::vector<std::string> label_names_;
  std::string header_;  // This is cleared once it has been written.
};

}  // namespace

std::unique_ptr<SeriesPrinter> MakeJsonLinesPrinter() {
  return std::make_unique<JsonLinesPrinter>();
}

std::unique_ptr<SeriesPrinter> MakeCsvPrinter(std::vector<std::string> label_names) {
  return std::make_unique<CsvPrinter>(std::move(label_names));
}

void AppendJsonString(std::string& out, std::string_view text) {
  out += '"';
  for (const char c : text) {
    if (static_cast<unsigned char>(c) < 0x20) {
      out += fmt::format("\\u{:04x}", static_cast<int>(c));
    } else {
      if (c == '"' || c == '\\') out += '\\';
      out += c;
    }
  }
  out += '"';
}

}  // namespace silverback::formats
