// Finds columns of numbers that tell series apart, such as a CPU's or a station's. Read as values,
// they would let rows of the same time replace each other.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "silverback/formats/csv/csv_preview.h"
#include "silverback/formats/duplicate_counter.h"

namespace silverback::formats {

IdentifierName KindOfName(std::string_view header);

// Returns the columns that must become labels, or an error that advises --label if their headers
// leave a doubt. If the file goes on after `data`, it sets the layout's suspects, and may read on.
StatusOr<std::vector<size_t>> FindIdentifiers(LineReader& lines, PreviewRows data, bool is_whole,
                                              const ReadOptions& options, CsvLayout& layout);

// The error for rows that only these columns tell apart.
Status RepeatedRowsError(const std::string& file_name, uint64_t line, const CsvLayout& layout,
                         const std::vector<size_t>& columns);

// Follows a layout's suspects through the rows. Not thread-safe.
class SuspectWatcher {
 public:
  explicit SuspectWatcher(const CsvLayout& layout);

  bool empty() const { return watched_.empty(); }

  // Returns the suspect that tells this row from an earlier one of the same labels and time, or
  // null. `labels` numbers the distinct sets of labels from 0, in the order in which they appear.
  const CsvLayout::Suspect* Check(uint32_t labels, int64_t time, const CsvRow& row);

 private:
  // A suspect's course under one set of labels.
  struct Course {
    std::string cell;
    bool has_restarted = false;  // The times started over when the cell last changed.
  };
  struct Watched {
    CsvLayout::Suspect suspect;
    std::vector<Course> courses;
    int changes = 0;  // It changed this often while the times went on.
  };

  std::vector<Watched> watched_;
  bool is_backwards_;
  std::vector<int64_t> last_times_;
  DuplicateCounter repeats_;
};

}  // namespace silverback::formats
