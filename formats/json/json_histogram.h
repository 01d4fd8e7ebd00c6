// The two forms of a native histogram in JSON: that of our export, and that of the query API.
//
// {"timestamp":1700000000000,"count":4,"sum":1.5,"schema":0,"positive":[[0,4]]}
// {"count":"4","sum":"1.5","buckets":[[0,"0.5","1","4"]]}
#pragma once

#include "silverback/formats/histograms/shown_histogram.h"
#include "silverback/formats/json/json_objects.h"

namespace silverback::formats {

void AppendExportedHistogram(std::string& out, int64_t time, const HistogramView& histogram);

// Both throw simdjson_error.
Status ReadExportedHistogram(json::object object, HistogramSamples& out);
StatusOr<ShownHistogram> ReadAnsweredHistogram(json::object object);

// Fills `texts` with those of the array's first elements, and returns whether it has just as many.
bool ReadTexts(json::array array, std::span<std::string_view> texts);

}  // namespace silverback::formats
