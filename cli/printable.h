#pragma once

#include "silverback/client/client.h"
#include "silverback/formats/series_printer.h"

namespace silverback::cli {

// Gives a part of a result to a file printer. If its format cannot hold the histograms, that error
// goes to `left_out`, so that the caller can print all the floats before it fails.
inline Status PrintPart(const v1::TimeSeries& part, formats::SeriesPrinter& printer,
                        std::string& out, Status& left_out) {
  const auto& labels = part.series().labels();
  const formats::Series series{part.series().name(), {labels.begin(), labels.end()}};
  SB_RETURN_IF_ERROR(printer.Add(series, client::SamplesOf(part), out));
  if (part.histograms().empty()) return OkStatus();
  SB_ASSIGN_OR_RETURN(const HistogramSamples histograms, client::HistogramsOf(part));
  left_out.Update(printer.AddHistograms(series, histograms.span(), out));
  return OkStatus();
}

}  // namespace silverback::cli
