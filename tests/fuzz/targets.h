// Each target takes any bytes. A crash, a sanitizer's finding or a failed Require is a bug.
#pragma once

#include <cstdlib>
#include <string>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"

namespace silverback::fuzz {

struct Target {
  void (*run)(ByteView input);
  // Valid inputs to start from.
  std::vector<std::string> seeds;
};

Target Codecs();
Target HistogramCodecs();
Target Log();
Target BlockFiles();
Target Segments();
Target Regexes();
Target Promql();
Target Templates();
Target RuleFiles();
Target Ingest();
Target Readers();
Target ScrapedText();
Target ScrapedOpenMetrics();
Target ScrapedProtobuf();
Target Cluster();
Target Auxiliary();
Target PrometheusConfigs();
Target DiscoveryAnswers();

inline void Require(bool holds) {
  if (!holds) std::abort();
}

}  // namespace silverback::fuzz
