// Damage that was found in the data folder, and what it has cost.
#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "silverback/base/mutex.h"
#include "silverback/base/samples.h"
#include "silverback/storage/io/file_system.h"
#include "silverback/storage/io/frame.h"
#include "silverback/storage/series/matcher.h"

namespace silverback::storage {

// Samples that may be gone.
struct Loss {
  static constexpr size_t kMaxKeys = 1000;

  // Returns text such as "samples of 2 series (a, b) from ... to ...".
  std::string Describe() const;

  bool Affects(const Selector& selector, TimeRange range) const;
  // Returns the warning for a query that the loss affects.
  std::string Warning() const;

  TimeRange times;
  std::vector<std::string> keys;  // It is empty if the series are unknown or too many.
};

struct Damage {
  static Damage OfOneCopy(std::string path);
  static Damage Of(std::string path, std::span<const DamagedRange> damaged_ranges,
                   std::optional<Loss> loss);

  std::string Describe() const;

  std::string path;
  std::string fault;
  std::optional<Loss> loss;
  // Names what may be lost other than samples, if anything is.
  std::string other_loss = {};
};
using DamageList = std::vector<Damage>;

// Manages the folder damaged/, which keeps damaged files and a record of each loss. Queries warn of
// a loss for as long as its record is there. Thread-safe.
class DamageRegistry {
 public:
  using Losses = std::map<std::string, Loss>;  // The key is the record's file name.

  DamageRegistry(FileSystem& fs, std::string data_dir) : fs_(fs), data_dir_(std::move(data_dir)) {}

  // Reads the records of earlier losses, and adds any that is itself damaged to `found`.
  Status Load(DamageList& found);
  // Logs each damage, and has queries warn of its loss. A loss with no known end ends at
  // `latest_time`.
  void Record(const DamageList& found, int64_t latest_time);
  // Saves the damaged files and the losses that Record was given. It must succeed before anything
  // removes such a file.
  Status Persist();
  // Forgets the losses whose records someone has removed.
  void Refresh();

  std::vector<std::string> WarningsFor(const Selector& selector, TimeRange range) const;
  Losses losses() const;
  uint64_t files_found() const { return files_found_; }
  std::string path() const { return data_dir_ + "/damaged"; }

 private:
  Status Save(const std::string& name, const Loss& loss);

  FileSystem& fs_;
  const std::string data_dir_;
  std::atomic<uint64_t> files_found_ = 0;
  mutable Mutex mutex_;
  Losses losses_ ABSL_GUARDED_BY(mutex_);
  // The path of each damaged file that Persist has yet to save, by its name in damaged/.
  std::map<std::string, std::string> unsaved_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::storage
