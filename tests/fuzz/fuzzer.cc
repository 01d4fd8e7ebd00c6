// One program for all targets. $SILVERBACK_FUZZ_TARGET names the one to run, and its seeds are
// written into the folder $SILVERBACK_FUZZ_CORPUS.
#include <fstream>
#include <map>

#include "silverback/base/logging.h"
#include "tests/fuzz/targets.h"

namespace silverback::fuzz {
namespace {

Target chosen;

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const std::map<std::string, Target (*)()> targets = {{"codecs", Codecs},
                                                       {"histogram_codecs", HistogramCodecs},
                                                       {"log", Log},
                                                       {"block_files", BlockFiles},
                                                       {"segments", Segments},
                                                       {"prometheus_config", PrometheusConfigs},
                                                       {"discovery", DiscoveryAnswers},
                                                       {"regexes", Regexes},
                                                       {"promql", Promql},
                                                       {"templates", Templates},
                                                       {"rule_files", RuleFiles},
                                                       {"ingest", Ingest},
                                                       {"readers", Readers},
                                                       {"scraped_text", ScrapedText},
                                                       {"scraped_open_metrics", ScrapedOpenMetrics},
                                                       {"scraped_protobuf", ScrapedProtobuf},
                                                       {"cluster", Cluster},
                                                       {"auxiliary", Auxiliary}};
  const char* name = std::getenv("SILVERBACK_FUZZ_TARGET");
  if (name == nullptr || !targets.contains(name)) {
    fmt::print(stderr, "$SILVERBACK_FUZZ_TARGET must name a target; scripts/fuzz sets it\n");
    std::exit(2);
  }
  SetUpLogging("critical");
  chosen = targets.at(name)();
  const char* corpus = std::getenv("SILVERBACK_FUZZ_CORPUS");
  for (size_t i = 0; corpus != nullptr && i < chosen.seeds.size(); ++i)
    std::ofstream(fmt::format("{}/seed-{}", corpus, i)) << chosen.seeds[i];
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size > 0) chosen.run({data, size});
  return 0;
}

}  // namespace silverback::fuzz
