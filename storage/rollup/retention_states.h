#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/functional/function_ref.h>
#include <array>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "silverback/base/bytes.h"
#include "silverback/base/status.h"
#include "silverback/storage/rollup/retention_state.h"
#include "silverback/storage/series/series_handle.h"

namespace silverback::storage {

// Series that have the same policy and state. Retention treats them alike, without their keys.
struct RetentionGroup {
  bool operator==(const RetentionGroup&) const = default;
  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, const RetentionGroup& group) {
    return Hash::combine(std::move(hash), group.policy, group.state.get());
  }

  uint32_t policy = 0;  // Policies count from 1, and 0 is none.
  // It is null if retention has not touched the series. Equal states share one object.
  std::shared_ptr<const RetentionState> state;
};

// The form in which excerpts and manifests of version 1 list states.
using StatesById = absl::flat_hash_map<SeriesId, std::shared_ptr<const RetentionState>>;
void PutStatesById(Bytes& out, const StatesById& states);
StatesById ReadStatesById(ByteReader& reader);
int64_t ReadStep(ByteReader& reader);

// The group of every series of a shard, live or ended. A chunk of consecutive ids lists its groups,
// and has for each id as few bits as tell them apart, which is none if there is one group. Copies
// share those bits.
class RetentionStates {
 public:
  using Assignments = std::vector<std::pair<SeriesId, RetentionGroup>>;

  RetentionStates() = default;
  // No series of the result has a policy.
  explicit RetentionStates(const StatesById& states);
  static RetentionStates Read(ByteReader& reader);
  void Put(Bytes& out) const;

  // A series that was never assigned has the default group.
  const RetentionGroup& GroupOf(SeriesId id) const;
  // Visits the groups of the ids from `first` to `last`, and perhaps more, some several times.
  void ForEachGroup(absl::FunctionRef<void(const RetentionGroup&)> visit, SeriesId first = 0,
                    SeriesId last = UINT64_MAX) const;
  // Visits the series whose groups are wanted, in order. The default group must not be.
  Status ForEachSeries(absl::FunctionRef<bool(const RetentionGroup&)> is_wanted,
                       absl::FunctionRef<Status(SeriesId)> visit) const;
  bool has_states() const;
  size_t memory_bytes() const;

  // The ids must rise.
  void Assign(const Assignments& assignments);
  // Replaces every group but the default. Its cost does not grow with the number of series.
  void Transform(absl::FunctionRef<RetentionGroup(const RetentionGroup&)> replace);

  // Identifies the list of selectors that the groups' policies are numbers in. It is 0 for none.
  uint64_t selectors_hash = 0;

 private:
  static constexpr size_t kChunkIds = 4096;
  using Codes = std::array<uint16_t, kChunkIds>;  // Each is a position in a list of groups.

  struct Chunk {
    static Chunk Pack(uint64_t number, std::span<const RetentionGroup> groups, const Codes& codes);
    size_t bits() const;
    size_t CodeOf(size_t place) const;
    Codes Unpack() const;

    uint64_t number = 0;  // Its first id is this times kChunkIds.
    std::vector<RetentionGroup> groups;
    std::shared_ptr<const Bytes> codes;
  };

  void RemoveDefaultChunks();

  std::vector<Chunk> chunks_;  // They are in the order of their numbers.
};

}  // namespace silverback::storage
