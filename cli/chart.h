// A line chart in Braille characters, which have eight dots each.
#pragma once

#include <span>
#include <string>

#include "silverback/base/samples.h"

namespace silverback::cli {

struct ChartLine {
  std::string name;
  SampleSpan samples;
};

struct ChartStyle {
  size_t columns = 80;
  // With colour, several lines share one plot. Without it, each line has a small plot of its own.
  bool colour = false;
};

// Samples more than `step_ms` apart are not joined.
std::string DrawChart(std::span<const ChartLine> lines, TimeRange range, int64_t step_ms,
                      ChartStyle style);

}  // namespace silverback::cli
