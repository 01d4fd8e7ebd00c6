#pragma once

#include <string>

#include "silverback/formats/series.h"
#include "silverback/server/scrape/target.h"

namespace silverback::server::scrape {

// Adds the target's labels to an exposed series, relabels it, and checks it against the job's
// limits. Returns its canonical key, which is empty if relabelling drops it.
StatusOr<std::string> KeyOfScraped(const formats::Series& exposed, const Target& target);

// Whether KeyOfScraped gives the same results under both, for targets with the same labels.
bool MakeSameKeys(const ScrapeConfig& a, const ScrapeConfig& b);

}  // namespace silverback::server::scrape
