#include "silverback/storage/series/label_index.h"

#include <absl/container/flat_hash_set.h>

#include <algorithm>

#include "silverback/storage/series/series_key.h"

namespace silverback::storage {
namespace {

// Debian's Abseil has a string_view of its own.
absl::string_view AbslView(std::string_view text) { return {text.data(), text.size()}; }

template <typename Postings>
void Insert(Postings& postings, uint32_t slot) {
  if (postings.empty() || postings.back() < slot) {
    postings.push_back(slot);
  } else {
    postings.insert(std::ranges::lower_bound(postings, slot), slot);
  }
}

template <typename Postings>
void Erase(Postings& postings, uint32_t slot) {
  postings.erase(std::ranges::lower_bound(postings, slot));
}

// Keeps the slots that are in `list` if `keep_listed`, and otherwise those that are not. The search
// gallops, so a long list is cheap.
void Filter(LabelIndex::Slots& slots, std::span<const uint32_t> list, bool keep_listed) {
  size_t kept = 0;
  for (const uint32_t slot : slots) {
    size_t reach = 1;
    while (reach < list.size() && list[reach] < slot) reach *= 2;
    const auto near = list.first(std::min(reach + 1, list.size()));
    list = list.subspan(std::ranges::lower_bound(near, slot) - near.begin());
    if ((!list.empty() && list.front() == slot) == keep_listed) slots[kept++] = slot;
  }
  slots.resize(kept);
}

bool IsEquality(const Matcher& matcher) {
  return matcher.op() == MatchOp::kEqual && !matcher.value().empty();
}

}  // namespace

void LabelIndex::Add(uint32_t slot, std::string_view key) {
  Insert(all_, slot);
  for (const Label label : LabelRange(key)) {
    Insert(names_[AbslView(label.name)][AbslView(label.value)], slot);
    ++posting_count_;
  }
}

void LabelIndex::Remove(uint32_t slot, std::string_view key) {
  Erase(all_, slot);
  for (const Label label : LabelRange(key)) {
    const auto name = names_.find(AbslView(label.name));
    const auto value = name->second.find(AbslView(label.value));
    Erase(value->second, slot);
    --posting_count_;
    if (value->second.empty()) name->second.erase(value);
    if (name->second.empty()) names_.erase(name);
  }
}

LabelIndex::ValuesByMatcher LabelIndex::CandidateValues(const Selector& selector,
                                                        KeyOf key_of) const {
  ValuesByMatcher candidate_values(selector.size());
  if (std::ranges::all_of(selector, IsEquality)) return candidate_values;
  const std::optional<Slots> candidates = IntersectEqualities(selector);
  for (size_t i = 0; i < selector.size(); ++i) {
    const Matcher& matcher = selector[i];
    const Values& values = ValuesOf(matcher.name());
    if (IsEquality(matcher)) continue;
    if (matcher.op() == MatchOp::kNotEqual && !matcher.value().empty()) {
      candidate_values[i] = {matcher.value()};
    } else if (candidates && candidates->size() < values.size()) {
      absl::flat_hash_set<std::string_view> seen;
      for (const uint32_t slot : *candidates) seen.insert(LabelValue(key_of(slot), matcher.name()));
      candidate_values[i].assign(seen.begin(), seen.end());
    } else {
      for (const auto& [value, postings] : values) candidate_values[i].push_back(value);
    }
  }
  return candidate_values;
}

Status LabelIndex::KeepExceptions(const Selector& selector, ValuesByMatcher& values,
                                  const Interrupt& interrupt) {
  for (size_t i = 0; i < selector.size(); ++i) {
    std::vector<std::string> exceptions;
    for (std::string& value : values[i]) {
      SB_RETURN_IF_ERROR(interrupt());
      if (selector[i].Matches(value) == selector[i].needs_label()) {
        exceptions.push_back(std::move(value));
      }
    }
    values[i] = std::move(exceptions);
  }
  return OkStatus();
}

LabelIndex::Slots LabelIndex::Select(const Selector& selector, const ValuesByMatcher& exceptions,
                                     KeyOf key_of) const {
  std::optional<Slots> slots = IntersectEqualities(selector);
  // The matchers that need their label go first, as they leave the fewest series.
  for (const bool needs_label : {true, false}) {
    if (!slots && !needs_label) slots.emplace(all_.begin(), all_.end());
    for (size_t i = 0; i < selector.size(); ++i) {
      const std::string& name = selector[i].name();
      if (IsEquality(selector[i]) || selector[i].needs_label() != needs_label) continue;
      if (!slots) {
        slots = Union(name, exceptions[i]);
      } else if (exceptions[i].size() == 1) {
        Filter(*slots, PostingsOf(name, exceptions[i][0]), /*keep_listed=*/needs_label);
      } else {
        const absl::flat_hash_set<std::string_view> listed(exceptions[i].begin(),
                                                           exceptions[i].end());
        std::erase_if(*slots, [&](uint32_t slot) {
          return listed.contains(LabelValue(key_of(slot), name)) != needs_label;
        });
      }
    }
  }
  return *std::move(slots);
}

std::optional<LabelIndex::Slots> LabelIndex::IntersectEqualities(const Selector& selector) const {
  absl::InlinedVector<std::span<const uint32_t>, 8> lists;
  for (const Matcher& matcher : selector) {
    if (IsEquality(matcher)) lists.push_back(PostingsOf(matcher.name(), matcher.value()));
  }
  if (lists.empty()) return std::nullopt;
  std::swap(lists[0], *std::ranges::min_element(lists, {}, std::ranges::size));
  Slots slots(lists[0].begin(), lists[0].end());
  for (size_t i = 1; i < lists.size(); ++i) Filter(slots, lists[i], /*keep_listed=*/true);
  return slots;
}

void LabelIndex::ForEachLabel(LabelVisitor visit) const {
  for (const auto& [name, values] : names_) {
    for (const auto& [value, postings] : values) visit(name, value, postings.size());
  }
}

size_t LabelIndex::memory_bytes() const {
  size_t bytes = (posting_count_ + all_.size()) * sizeof(uint32_t);
  for (const auto& [name, values] : names_) bytes += values.capacity() * sizeof(Values::value_type);
  return bytes;
}

const LabelIndex::Values& LabelIndex::ValuesOf(std::string_view name) const {
  static const Values kNone;
  const auto found = names_.find(AbslView(name));
  return found == names_.end() ? kNone : found->second;
}

std::span<const uint32_t> LabelIndex::PostingsOf(std::string_view name,
                                                 std::string_view value) const {
  const Values& values = ValuesOf(name);
  const auto found = values.find(AbslView(value));
  if (found == values.end()) return {};
  return found->second;
}

LabelIndex::Slots LabelIndex::Union(std::string_view name,
                                    std::span<const std::string> values) const {
  Slots slots;
  for (const std::string& value : values) {
    const std::span<const uint32_t> postings = PostingsOf(name, value);
    slots.insert(slots.end(), postings.begin(), postings.end());
  }
  std::ranges::sort(slots);
  return slots;
}

}  // namespace silverback::storage
