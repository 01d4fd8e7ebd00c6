#pragma once

#include "silverback/formats/series.h"
#include "silverback/v1/types.pb.h"

namespace silverback::cli {

// Converts a series of the gRPC API to the form that the file printers take.
inline formats::Series ToPrintable(const v1::Series& series) {
  return {series.name(), {series.labels().begin(), series.labels().end()}};
}

}  // namespace silverback::cli
