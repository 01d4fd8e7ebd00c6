#pragma once

#include <string>
#include <vector>

#include "silverback/formats/sample_file.h"

namespace silverback::formats {

struct LoadedSeries {
  Series series;
  Samples samples;  // As a server would hold them: by time, and the last of each time.
};

// Reads a whole file into memory. Anything that `import` would skip is an error.
StatusOr<std::vector<LoadedSeries>> LoadSeries(const std::string& path, const ReadOptions& options);

}  // namespace silverback::formats
