// JSON that holds whole series: an export of ours or of VictoriaMetrics, or a query's result.
//
// {"metric":{"__name__":"up"},"values":[1],"timestamps":[1700000000000]}
// {"metric":{"__name__":"up"},"values":[[1700000000,"1"]]}
#pragma once

#include "silverback/formats/json/json_objects.h"

namespace silverback::formats {

struct JsonSeries {
  Series series;
  Samples samples;
  HistogramSamples histograms = {};
};

// Both append to `found`, and throw simdjson_error. An error in one series of an answer
// loses no other.
Status ParseJsonSeries(json::object object, const ReadOptions& options, SampleSink& sink,
                       std::vector<JsonSeries>& found);
Status ParseQueryAnswer(json::object answer, const ReadOptions& options, SampleSink& sink,
                        std::vector<JsonSeries>& found);

}  // namespace silverback::formats
