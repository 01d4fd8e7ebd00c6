// Prints series as text that the readers turn back into the same bits.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "silverback/base/histogram.h"
#include "silverback/base/status.h"
#include "silverback/formats/series.h"

namespace silverback::formats {

class SeriesPrinter {
 public:
  virtual ~SeriesPrinter() = default;

  // These append to `out`. Consecutive calls may bring parts of one series.
  virtual Status Add(const Series& series, SampleSpan samples, std::string& out) = 0;
  // If the format cannot hold histograms, this fails, and the printer can still be used.
  virtual Status AddHistograms(const Series& series, HistogramSpan histograms,
                               std::string& out) = 0;
  virtual void Finish(std::string& out) = 0;
};

std::unique_ptr<SeriesPrinter> MakeJsonLinesPrinter();
// The printer writes one row per sample, with a column for each of `label_names`.
std::unique_ptr<SeriesPrinter> MakeCsvPrinter(std::vector<std::string> label_names);

void AppendJsonString(std::string& out, std::string_view text);

}  // namespace silverback::formats
