#include "silverback/storage/index/label_index.h"

#include <algorithm>

#include "silverback/storage/series_key.h"

namespace silverback::storage {
namespace {

// Debian's Abseil has a string_view of its own.
absl::string_view Lookup(std::string_view text) { return {text.data(), text.size()}; }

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

// Keeps the slots that are in `list`, or else those that are not. Gallops, so a long list is cheap.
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

bool IsLookup(const Matcher& matcher) {
  return matcher.op() == MatchOp::kEqual && !matcher.value().empty();
}

}  // namespace

void LabelIndex::Add(uint32_t slot, std::string_view key) {
  Insert(all_, slot);
  for (const Label label : LabelRange(key)) {
    Insert(names_[Lookup(label.name)][Lookup(label.value)], slot);
    ++posting_count_;
  }
}

void LabelIndex::Remove(uint32_t slot, std::string_view key) {
  Erase(all_, slot);
  for (const Label label : LabelRange(key)) {
    const auto name = names_.find(Lookup(label.name));
    const auto value = name->second.find(Lookup(label.value));
    Erase(value->second, slot);
    --posting_count_;
    if (value->second.empty()) name->second.erase(value);
    if (name->second.empty()) names_.erase(name);
  }
}

LabelIndex::Slots LabelIndex::Select(const Selector& selector,
                                     absl::FunctionRef<std::string_view(uint32_t)> key_of) const {
  // Start from the fewest series: look-ups first, shortest list first, and then the matchers that
  // need their label.
  const auto cost = [&](const Matcher* matcher) {
    if (IsLookup(*matcher)) return PostingsOf(matcher->name(), matcher->value()).size();
    return all_.size() + (matcher->Matches("") ? 2 : 1);
  };
  absl::InlinedVector<std::pair<size_t, const Matcher*>, 8> plan;
  for (const Matcher& matcher : selector) plan.emplace_back(cost(&matcher), &matcher);
  std::ranges::sort(plan);

  std::optional<Slots> slots;
  for (const auto& step : plan) {
    const Matcher& matcher = *step.second;
    if (IsLookup(matcher)) {
      const auto postings = PostingsOf(matcher.name(), matcher.value());
      if (slots) {
        Filter(*slots, postings, /*keep_listed=*/true);
      } else {
        slots.emplace(postings.begin(), postings.end());
      }
    } else if (slots && slots->size() <= ValuesOf(matcher.name()).size()) {
      std::erase_if(*slots, [&](uint32_t slot) {
        return !matcher.Matches(LabelValue(key_of(slot), matcher.name()));
      });
    } else if (const bool needs_label = !matcher.Matches(""); needs_label && !slots) {
      slots = Exceptions(matcher);
    } else {
      if (!slots) slots.emplace(all_.begin(), all_.end());
      Filter(*slots, Exceptions(matcher), /*keep_listed=*/needs_label);
    }
  }
  return slots ? *std::move(slots) : Slots(all_.begin(), all_.end());
}

size_t LabelIndex::memory_bytes() const {
  size_t bytes = (posting_count_ + all_.size()) * sizeof(uint32_t);
  for (const auto& [name, values] : names_) bytes += values.capacity() * sizeof(Values::value_type);
  return bytes;
}

const LabelIndex::Values& LabelIndex::ValuesOf(std::string_view name) const {
  static const Values kNone;
  const auto found = names_.find(Lookup(name));
  return found == names_.end() ? kNone : found->second;
}

std::span<const uint32_t> LabelIndex::PostingsOf(std::string_view name,
                                                 std::string_view value) const {
  const Values& values = ValuesOf(name);
  const auto found = values.find(Lookup(value));
  if (found == values.end()) return {};
  return found->second;
}

LabelIndex::Slots LabelIndex::Exceptions(const Matcher& matcher) const {
  if (matcher.op() == MatchOp::kNotEqual && !matcher.value().empty()) {
    const auto postings = PostingsOf(matcher.name(), matcher.value());
    return {postings.begin(), postings.end()};
  }
  const bool absent_matches = matcher.Matches("");
  Slots slots;
  for (const auto& [value, postings] : ValuesOf(matcher.name())) {
    if (matcher.Matches(value) != absent_matches) {
      slots.insert(slots.end(), postings.begin(), postings.end());
    }
  }
  std::ranges::sort(slots);
  return slots;
}

}  // namespace silverback::storage
