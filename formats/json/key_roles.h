#pragma once

#include <absl/container/flat_hash_set.h>
#include <absl/functional/function_ref.h>

#include <map>

#include "silverback/formats/json/json_record.h"

namespace silverback::formats {

enum class KeyRole : uint8_t { kValue, kLabel, kStringField, kLeftOut };

// Gives each key of a file's records one role, whatever the order of the records. docs/files.md has
// the rules.
class KeyRoles {
 public:
  explicit KeyRoles(const ReadOptions& options) : options_(options) {}

  // Reads the file once, and again while other keys than labels might tell records apart. An error
  // names the flag that settles the file.
  Status Learn(JsonObjects& objects);

  // A key that Learn has not seen keeps the role that its first value suggests.
  KeyRole RoleOf(const JsonRecord::Member& member);

  std::string Describe() const;

 private:
  // What a key holds, over the whole file.
  struct Key {
    void Add(const JsonRecord::Member& member, const ReadOptions& options);
    bool is_whole() const { return fractions == 0 && texts == 0; }
    // True if each of its values is there twice, on average.
    bool recurs() const { return distinct.size() * 2 <= bare_numbers + quoted_numbers + texts; }
    bool HoldsFormattedNumbers() const;

    std::string name;
    JsonRecord::Scope scope = JsonRecord::Scope::kTop;
    KeyRole role = KeyRole::kValue;
    size_t bare_numbers = 0;
    size_t quoted_numbers = 0;
    size_t fractions = 0;                  // The numbers that are not whole.
    size_t texts = 0;                      // This leaves out words such as n/a.
    size_t times = 0;                      // The texts that are dates or times of day.
    size_t formatted = 0;                  // The texts that are numbers with a unit or a comma.
    bool has_mark = false;                 // One of those has a point, a comma or a percent sign.
    bool has_known_unit = false;           // One of those has a unit such as ms.
    absl::flat_hash_set<size_t> distinct;  // Hashes of the first distinct values.
  };

  // Records with the same time, labels and keys, which would replace each other.
  struct Collisions {
    size_t count = 0;
    size_t max_remembered = 0;        // In a long file, the count may stop at this many.
    size_t before_labels = 0;         // The count before any key was made a label.
    std::vector<size_t> differences;  // How many of them each candidate tells apart.
  };

  Key& KeyOf(const JsonRecord::Member& member);
  bool IsNamedByFlag(const Key& key) const;
  KeyRole Decide(const Key& key) const;
  Status CheckFlagsAndFormats() const;
  Status ForEachRecord(JsonObjects& objects,
                       absl::FunctionRef<void(const JsonRecord&)> visit) const;
  std::vector<Key*> FindCandidates();
  StatusOr<Collisions> CountCollisions(JsonObjects& objects, const std::vector<Key*>& candidates);
  bool MayIdentify(const Key& key, const Collisions& collisions) const;
  bool IsClearlyLabel(const Key& key) const;
  Status SeparateRecords(JsonObjects& objects);

  const ReadOptions& options_;
  std::map<std::pair<JsonRecord::Scope, std::string>, Key> keys_;
  size_t records_ = 0;
  bool has_bare_numbers_ = false;  // If so, the quotes around other numbers hint at a label.
};

}  // namespace silverback::formats
