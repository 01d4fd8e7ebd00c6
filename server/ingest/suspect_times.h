// A time that is sent in a coarser unit than its protocol's lands in the first weeks of 1970. It is
// a valid time, so it is stored, but nobody would look for it there.
#pragma once

#include <cstdint>
#include <string>

#include "silverback/server/ingest/parsed_request.h"

namespace silverback::server {

struct SuspectTimes {
  uint64_t count = 0;
  std::string example;  // Names a series, and the unit that its sender probably meant.
};

// Finds such times among the samples that a write has stored. If it had none, this reads no sample.
SuspectTimes FindSuspectTimes(const ParsedRequest& written);

}  // namespace silverback::server
