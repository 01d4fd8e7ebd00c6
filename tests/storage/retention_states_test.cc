// RetentionStates against a plain map.
#include "silverback/storage/rollup/retention_states.h"

#include <random>

#include "tests/support/seeds.h"
#include "tests/support/test_database.h"

namespace silverback::test {
namespace {

using storage::RetentionGroup;
using storage::RetentionStates;

class RetentionStatesModel : public testing::TestWithParam<int> {
 protected:
  RetentionStatesModel() {
    for (int64_t i = 1; i < std::ssize(pool_); ++i)
      pool_[i] = std::make_shared<storage::RetentionState>(
          storage::RetentionState{i, -i, 0.5, 0, {{i * kMinuteMs, kMinTime, storage::kSum}}});
  }

  uint64_t Below(uint64_t end) { return random_() % end; }

  // The number of policies decides how many bits an id takes.
  void Assign(uint64_t policies) {
    const uint64_t starts[] = {1, 4000, 8192, UINT64_MAX - 5000};
    const uint64_t gap = Below(2) == 0 ? 1 : 7;
    RetentionStates::Assignments assignments;
    storage::SeriesId id = starts[Below(4)];
    for (uint64_t count = policies == 1 ? 4500 / gap : 600; count > 0; --count, id += gap) {
      const RetentionGroup group{static_cast<uint32_t>(Below(policies)),
                                 pool_[policies > 2 ? Below(pool_.size()) : 0]};
      assignments.emplace_back(id, model_[id] = group);
    }
    states_.Assign(assignments);
  }

  void Transform() {
    const uint32_t divisor = 1 + Below(4);
    const bool clears = Below(3) == 0;
    const auto replace = [&](const RetentionGroup& group) {
      return RetentionGroup{group.policy / divisor, clears ? nullptr : pool_[group.policy % 2 + 1]};
    };
    states_.Transform(replace);
    for (auto& [id, group] : model_) {
      if (group != RetentionGroup()) group = replace(group);
    }
  }

  // The states are compared by value, as those that were read are other objects.
  void Check(const RetentionStates& states) {
    std::vector<storage::SeriesId> expected;
    bool has_states = false;
    for (const auto& [id, group] : model_) {
      const RetentionGroup& found = states.GroupOf(id);
      if (found.policy != group.policy || !found.state != !group.state ||
          (found.state && *found.state != *group.state))
        FAIL() << id;
      if (group != RetentionGroup()) expected.push_back(id);
      has_states |= group.state != nullptr;
    }
    std::vector<storage::SeriesId> visited;
    Must(states.ForEachSeries([](const RetentionGroup& group) { return group != RetentionGroup(); },
                              [&](storage::SeriesId id) {
                                visited.push_back(id);
                                return OkStatus();
                              }));
    ASSERT_EQ(visited, expected);
    ASSERT_EQ(states.has_states(), has_states);
    if (expected.empty()) return;
    const storage::SeriesId id = expected[Below(expected.size())];
    bool is_listed = false;
    states.ForEachGroup(
        [&](const RetentionGroup& group) { is_listed |= group == states.GroupOf(id); }, id, id);
    ASSERT_TRUE(is_listed);
  }

  std::mt19937_64 random_{static_cast<uint64_t>(GetParam())};
  std::array<std::shared_ptr<const storage::RetentionState>, 4> pool_;
  RetentionStates states_;
  std::map<storage::SeriesId, RetentionGroup> model_;
};

TEST_P(RetentionStatesModel, MatchesAPlainMapAndComesBackFromItsBytes) {
  for (const uint64_t policies : {2, 3, 1, 10, 200, 0, 2, 0, 1, 0}) {
    SCOPED_TRACE(policies);
    policies == 0 ? Transform() : Assign(policies);
    ASSERT_NO_FATAL_FAILURE(Check(states_));

    states_.selectors_hash = random_();
    Bytes bytes;
    states_.Put(bytes);
    ByteReader reader(bytes);
    const RetentionStates read = RetentionStates::Read(reader);
    ASSERT_TRUE(reader.finished());
    ASSERT_EQ(read.selectors_hash, states_.selectors_hash);
    ASSERT_NO_FATAL_FAILURE(Check(read));

    ByteReader cut(ByteView(bytes).first(Below(bytes.size())));
    RetentionStates::Read(cut);
    ASSERT_FALSE(cut.ok());
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, RetentionStatesModel, testing::Range(0, SeedCount(3)));

}  // namespace
}  // namespace silverback::test
