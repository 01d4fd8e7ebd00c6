#pragma once

#include <cstdlib>
#include <filesystem>
#include <optional>

#include "silverback/formats/loaded_series.h"
#include "tests/bench/server_process.h"

namespace silverback::bench {

using DataSet = std::vector<formats::LoadedSeries>;

// Reads NAME.jsonl.gz from the folder $SILVERBACK_DATA, by default ../shared/data.
inline std::optional<DataSet> LoadDataSet(const std::string& name) {
  const char* folder = std::getenv("SILVERBACK_DATA");
  const std::string path = fmt::format(
      "{}/{}.jsonl.gz", folder != nullptr ? folder : SILVERBACK_SOURCE_DIR "/../shared/data", name);
  if (!std::filesystem::exists(path)) return std::nullopt;
  return Require(formats::LoadSeries(path, {}));
}

}  // namespace silverback::bench
