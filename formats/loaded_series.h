#pragma once

#include <string>
#include <vector>

#include "silverback/formats/sample_file.h"

namespace silverback::formats {

struct LoadedSeries {
  Series series;
  // The samples are sorted by time, and the last write to a time wins, as in the server.
  Samples samples;
};

// Reads all the floats of a file into memory. Anything that `import` would skip is an error.
StatusOr<std::vector<LoadedSeries>> LoadSeries(const std::string& path, const ReadOptions& options);

}  // namespace silverback::formats
