#pragma once

#include <fstream>

#include "silverback/formats/histograms/shown_histogram.h"
#include "silverback/formats/sample_file.h"
#include "silverback/formats/text/value_text.h"
#include "tests/support/temp_folder.h"

namespace silverback::test {

// Records everything that a reader reports, as one line of text.
class Transcript final : public formats::SampleSink {
 public:
  StatusOr<uint32_t> Define(const formats::Series& series) override {
    names_.push_back(series.ToString());
    return names_.size() - 1;
  }
  Status Add(uint32_t series, SampleSpan samples) override {
    for (size_t i = 0; i < samples.size(); ++i) {
      text += fmt::format("{}@{}=", names_[series], samples.times[i]);
      formats::AppendValue(text, samples.values[i]);
      text += "; ";
    }
    return OkStatus();
  }
  Status AddHistograms(uint32_t series, HistogramSpan samples) override {
    for (size_t i = 0; i < samples.size(); ++i) {
      const HistogramLayout& layout = *samples[i].layout;
      text += fmt::format("{}@{}=schema {}{} ", names_[series], samples.times[i], layout.schema,
                          layout.has_float_counts ? " floats" : "");
      formats::AppendShownHistogram(text, samples[i]);
      text += "; ";
    }
    histograms.Add(samples);
    return OkStatus();
  }
  void ReportProblem(const std::string& message) override {
    text += message.substr(message.find("data.")) + "; ";
  }

  std::string text;
  HistogramSamples histograms;

 private:
  std::vector<std::string> names_;
};

inline Transcript Transcribe(const std::string& content, const formats::ReadOptions& options = {}) {
  const TempFolder folder;
  const std::string path = folder.path() + "/data.txt";
  std::ofstream(path) << content;
  Transcript transcript;
  auto lines = formats::LineReader::Open(path);
  const Status status = lines.ok() ? ReadSampleFile(*lines, options, transcript) : lines.status();
  if (!status.ok()) transcript.ReportProblem(std::string(status.message()));
  for (const std::string& sentence : transcript.DescribeAdjustments()) transcript.text += sentence;
  return transcript;
}

inline std::string ReadText(const std::string& content, const formats::ReadOptions& options = {}) {
  return Transcribe(content, options).text;
}

}  // namespace silverback::test
