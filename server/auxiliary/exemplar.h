// An exemplar is one observation behind a series' samples, with labels such as a trace's id.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/samples.h"
#include "silverback/base/status.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::server {

struct Exemplar {
  // Returns about how much memory it takes.
  size_t bytes() const { return sizeof(Exemplar) + labels.size(); }
  // Values compare by their bits, so that a NaN equals its copy.
  bool operator==(const Exemplar& other) const {
    return time == other.time && ToBits(value) == ToBits(other.value) && labels == other.labels;
  }

  int64_t time = 0;
  double value = 0;
  // They are encoded as those of a canonical key are. There may be none.
  std::string labels;
};

struct SeriesExemplars {
  size_t bytes() const;
  bool operator==(const SeriesExemplars&) const = default;

  std::string key;
  std::vector<Exemplar> exemplars;
};
using ExemplarList = std::vector<SeriesExemplars>;

// Selects the exemplars in `range` of the series that any of the selectors matches.
struct ExemplarSelection {
  std::span<const storage::Selector> selectors;
  TimeRange range;
};

inline constexpr const char* kExemplarAdvice = "select fewer series or less time";

struct ExemplarResult {
  ExemplarList series;
  // Each names a node of the cluster whose exemplars are missing.
  std::vector<std::string> warnings;
};

// Sorts the series by their labels and their exemplars by time, and leaves each of them only once.
void SortAndMerge(ExemplarList& list);

// A place in an ExemplarList.
struct ExemplarCursor {
  size_t series = 0;
  size_t exemplar = 0;
};

// Appends the exemplars from `cursor` on to `page`, until that has `max_bytes` or a little more,
// and moves the cursor. Returns whether any are left. docs/formats.md gives the bytes.
bool PutExemplarPage(const ExemplarList& list, ExemplarCursor& cursor, size_t max_bytes,
                     Bytes& page);
// Appends the series of an untrusted page to `list`, or returns DataLoss.
Status ReadExemplarPage(ByteView page, ExemplarList& list);

}  // namespace silverback::server
