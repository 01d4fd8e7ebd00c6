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

  // Such as "samples of 2 series (a, b) from ... to ...".
  std::string Describe() const;

  bool Affects(const Selector& selector, TimeRange range) const;
  // For the result of a query that it concerns.
  std::string Warning() const;

  TimeRange times;
  std::vector<std::string> keys;  // Empty if the series are not known, or too many.
};

struct Damage {
  static Damage OfOneCopy(std::string path);
  static Damage Of(std::string path, std::span<const DamagedRange> damaged_ranges,
                   std::optional<Loss> loss);

  std::string Describe() const;

  std::string path;
  std::string fault;
  std::optional<Loss> loss;
};
using DamageList = std::vector<Damage>;

// The subfolder that keeps damaged files, with a record of each loss. Queries warn of a loss for as
// long as its record is there. Thread-safe.
class DamageRegistry {
 public:
  using Losses = std::map<std::string, Loss>;  // By the name of the record.

  DamageRegistry(FileSystem& fs, std::string data_dir) : fs_(fs), data_dir_(std::move(data_dir)) {}

  // Adds the records that are damaged themselves to `found`.
  Status Load(DamageList& found);
  // Logs each, and has queries warn of it. No sample is later than `latest_time`.
  void Record(const DamageList& found, int64_t latest_time);
  // Keeps the files and the losses that were noted. It must work before anything removes such a
  // file.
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
  std::map<std::string, std::string> unsaved_
      ABSL_GUARDED_BY(mutex_);  // The path of each damaged file, by its name here.
};

}  // namespace silverback::storage
