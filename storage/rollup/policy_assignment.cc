#include "silverback/storage/rollup/policy_assignment.h"

namespace silverback::storage {

StatusOr<RetentionStates> AssignPolicies(RetentionStates states, const Policies& policies,
                                         const IndexSnapshot& index,
                                         std::span<const IndexSnapshot::LiveSeries> live) {
  const uint64_t hash = HashOfSelectors(policies);
  const bool have_changed = std::exchange(states.selectors_hash, hash) != hash;
  if (have_changed)
    states.Transform([](const RetentionGroup& group) { return RetentionGroup{0, group.state}; });
  if (policies.empty()) return states;

  RetentionStates::Assignments assignments;
  const auto match = [&](SeriesId id, LabelSetReader& reader, Ordinal series) {
    const RetentionGroup& group = states.GroupOf(id);
    if (group.policy != 0) return;
    if (const Policy* const policy = PolicyFor(policies, reader.KeyOf(series)))
      assignments.emplace_back(
          id, RetentionGroup{static_cast<uint32_t>(policy - policies.data() + 1), group.state});
  };
  for (size_t i = 0; have_changed && i < index.segments->size(); ++i) {
    SB_ASSIGN_OR_RETURN(const auto segment, (*index.segments)[i]->Load());
    LabelSetReader reader(*segment);
    for (Ordinal series = 0; series < segment->size(); ++series)
      match(segment->IdOf(series), reader, series);
    states.Assign(std::exchange(assignments, {}));
  }
  LabelSetReader reader(*index.live);
  for (const auto& [handle, ordinal] : live) match(handle.id, reader, ordinal);
  states.Assign(assignments);
  return states;
}

}  // namespace silverback::storage
