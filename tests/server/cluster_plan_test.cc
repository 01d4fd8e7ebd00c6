// Who owns a shard, and when a copy, an entry or a member may go.
#include <random>

#include "silverback/server/cluster/broker_url.h"
#include "silverback/server/cluster/membership/placement.h"
#include "silverback/server/cluster/membership/plan.h"
#include "silverback/server/cluster/membership/status.h"
#include "tests/support/checks.h"

namespace silverback::server::cluster {
namespace {

using test::Fails;
using test::Must;
using testing::ElementsAre;
using Copy = v1::ShardCopy;

TEST(Placement, IsEvenAndMovesLittleWhenANodeJoins) {
  std::mt19937 random(1);
  size_t moved = 0;
  size_t due = 0;
  for (int round = 0; round < 100; ++round) {
    const uint32_t shards = 1 + random() % 64;
    const uint32_t replicas = 1 + random() % 3;
    std::vector<std::string> nodes(1 + random() % 9);
    for (std::string& node : nodes) node = fmt::format("node-{}", random());
    const auto owners = PlaceShards(nodes, shards, replicas);
    std::map<std::string, size_t> loads;
    for (const std::string& node : nodes) loads[node] = 0;
    for (const std::vector<std::string>& of_shard : owners) {
      ASSERT_EQ(std::set(of_shard.begin(), of_shard.end()).size(),
                std::min<size_t>(replicas, nodes.size()));
      for (const std::string& node : of_shard) ++loads.at(node);
    }
    const auto [least, most] =
        std::ranges::minmax_element(loads, {}, [](const auto& load) { return load.second; });
    ASSERT_LE(most->second, least->second + 1);
    std::ranges::shuffle(nodes, random);
    ASSERT_EQ(PlaceShards(nodes, shards, replicas), owners);

    nodes.emplace_back("new");
    const auto later = PlaceShards(nodes, shards, replicas);
    for (uint32_t shard = 0; shard < shards; ++shard) {
      due += std::ranges::count(later[shard], "new");
      for (const std::string& node : later[shard])
        moved += 1 - std::ranges::count(owners[shard], node);
    }
  }
  EXPECT_LT(moved, due * 3 / 2);
}

// Nodes of different releases must agree.
TEST(Placement, NeverChanges) {
  const std::vector<std::string> nodes = {"a", "b", "c", "d"};
  std::string text;
  for (const auto& owners : PlaceShards(nodes, 8, 2)) text += owners[0] + owners[1] + " ";
  EXPECT_EQ(text, "ca ca ca dc bd ab db db ");
}

// One shard with two replicas. "x" is drained, so "a" and "b" own it.
class Plan : public testing::Test {
 protected:
  Plan() {
    charter.add_drained("x");
    terms().set_epoch(1);
    terms().set_has_stream(true);
    for (const char* id : {"a", "b", "x"}) {
      members[id].record.set_node_id(id);
      members[id].record.set_replicas(2);
      members[id].record.add_copies();
      Set(id, Copy::STATE_SERVING, 10);
    }
  }

  wire::Charter::Shard& terms() {
    return charter.shards().empty() ? *charter.add_shards() : *charter.mutable_shards(0);
  }
  CopyReport& CopyOn(const std::string& id) { return *members[id].record.mutable_copies(0); }
  void Set(const std::string& id, Copy::State state, uint64_t sequence = 0) {
    CopyOn(id).set_state(state);
    *CopyOn(id).mutable_position() = ToWire(storage::Position{1, sequence, sequence});
    CopyOn(id).set_synced(sequence);
    CopyOn(id).set_problem(HasStopped(CopyOn(id)) || state == Copy::STATE_COPYING ? "trouble" : "");
  }
  View Now() const {
    std::vector<Member> listed;
    listed.reserve(members.size());
    for (const auto& [id, member] : members) listed.push_back(member);
    return {charter, listed};
  }
  Move MoveOf(const std::string& id, bool was_leaving = false) {
    return PlanMove(Now(), id, 0, members[id].CopyOf(0), was_leaving);
  }

  wire::Charter charter;
  std::map<std::string, Member> members;
};

TEST_F(Plan, ACopyGoesOnlyAfterItsNodeHasSeenItsOwnAnnouncement) {
  EXPECT_EQ(MoveOf("a"), Move::kStay);
  EXPECT_EQ(MoveOf("x"), Move::kLeave);
  EXPECT_EQ(MoveOf("x", true), Move::kLeave);
  Set("x", Copy::STATE_LEAVING, 10);
  EXPECT_EQ(MoveOf("x", true), Move::kDrop);

  for (const Copy::State state :
       {Copy::STATE_LEAVING, Copy::STATE_CATCHING_UP, Copy::STATE_COPYING, Copy::STATE_GAP}) {
    Set("b", state, 10);
    EXPECT_EQ(MoveOf("x", true), Move::kStay) << state;
  }
  Set("b", Copy::STATE_SERVING, 10);
  CopyOn("b").set_has_losses(true);
  EXPECT_EQ(MoveOf("x", true), Move::kStay);
  CopyOn("b").set_has_losses(false);
  members["b"].silence = kSilence;
  EXPECT_EQ(MoveOf("x", true), Move::kStay);
}

TEST_F(Plan, AnOwnerReplacesItsCopyOnlyWithABetterOne) {
  CopyOn("a").set_has_losses(true);
  EXPECT_EQ(MoveOf("a"), Move::kAcquire);
  for (const char* id : {"b", "x"}) CopyOn(id).set_has_losses(true);
  EXPECT_EQ(MoveOf("a"), Move::kStay);
  Set("a", Copy::STATE_GAP, 3);
  EXPECT_EQ(MoveOf("a"), Move::kAcquire);
  Set("a", Copy::STATE_RESET, 30);
  EXPECT_EQ(MoveOf("a"), Move::kStay);
  EXPECT_TRUE(Fails(Now().CheckWritable(0), StatusCode::kUnavailable, "was reset"));
}

TEST_F(Plan, ACopyThatMayBeTheBestIsNotRemoved) {
  EXPECT_EQ(FateOf(Now(), CopyOn("x")), CopyFate::kRemove);
  Set("x", Copy::STATE_GAP, 3);
  EXPECT_EQ(FateOf(Now(), CopyOn("x")), CopyFate::kKeepAWeek);
  CopyOn("a").set_has_losses(true);
  EXPECT_EQ(FateOf(Now(), CopyOn("x")), CopyFate::kSetAside);
  terms().set_epoch(2);
  EXPECT_EQ(FateOf(Now(), CopyOn("b")), CopyFate::kSetAside);
}

TEST_F(Plan, TrimmingWaitsForEveryOwnerAndEveryHolderWithALease) {
  CopyOn("x").set_synced(4);
  EXPECT_EQ(TrimPointOf(Now(), 0), 4);
  members["x"].silence = kSilence;
  EXPECT_EQ(TrimPointOf(Now(), 0), 0);
  members["x"].record.set_has_lapsed(true);
  EXPECT_EQ(TrimPointOf(Now(), 0), 10);
  EXPECT_TRUE(IsDispensable(Now(), members["x"]));
  Set("b", Copy::STATE_COPYING);
  EXPECT_EQ(TrimPointOf(Now(), 0), 0);
  EXPECT_FALSE(IsDispensable(Now(), members["x"]));
}

TEST_F(Plan, ResumingGivesUpNothingUnasked) {
  const auto resumed = [&](bool accepts_loss) { return PlanResumption(Now(), 0, accepts_loss); };
  Set("a", Copy::STATE_GAP, 3);
  EXPECT_EQ(Must(resumed(true)), std::nullopt);
  Set("x", Copy::STATE_RESET, 12);
  Set("a", Copy::STATE_RESET, 3);
  const auto is_fork = [&] {
    return Fails(resumed(false), StatusCode::kFailedPrecondition, "may each have writes");
  };
  for (const Copy::State state :
       {Copy::STATE_SERVING, Copy::STATE_CATCHING_UP, Copy::STATE_STUCK}) {
    Set("b", state, 15);
    EXPECT_TRUE(is_fork()) << state;
  }
  EXPECT_EQ(Must(resumed(true)), (storage::Position{1, 15, 15}));
  Set("b", Copy::STATE_RESET, 12);
  CopyOn("b").mutable_position()->set_entry_id(99);
  EXPECT_TRUE(is_fork());
  Set("b", Copy::STATE_RESET, 10);
  EXPECT_EQ(Must(resumed(false)), (storage::Position{1, 12, 12}));
  CopyOn("a").set_head(20);
  EXPECT_TRUE(Fails(resumed(false), StatusCode::kFailedPrecondition, "the last 8 entries"));
  CopyOn("a").set_head(0);
  members["b"].silence = kSilence;
  EXPECT_TRUE(Fails(resumed(true), StatusCode::kFailedPrecondition, "node b has a copy"));
  members["b"].record.set_has_lapsed(true);
  EXPECT_FALSE(resumed(false).ok());
  EXPECT_EQ(Must(resumed(true)), (storage::Position{1, 12, 12}));

  members.erase("b");
  for (const char* id : {"a", "x"}) Set(id, Copy::STATE_COPYING);
  EXPECT_TRUE(Fails(resumed(false), StatusCode::kFailedPrecondition, "no node has a copy"));
  EXPECT_EQ(Must(resumed(true)), storage::Position());
}

TEST_F(Plan, ACopyLagsByWhatAnyHasSeenOfItsStream) {
  CopyOn("b").set_head(30);
  EXPECT_EQ(DescribeCluster(Now()).nodes(0).lag(), 20);
  CopyOn("b").mutable_position()->set_epoch(2);
  EXPECT_EQ(DescribeCluster(Now()).nodes(0).lag(), 0);
}

TEST(BrokerUrls, AreCompletedAndShownWithoutSecrets) {
  EXPECT_THAT(
      Must(ParseBrokerUrls("a, tls://me:p@ss@b:1,[::1],nats://token@c")),
      ElementsAre("nats://a:4222", "tls://me:p@ss@b:1", "tls://[::1]:4222", "nats://token@c:4222"));
  EXPECT_EQ(ShownUrl("tls://me:p@ss@b:1"), "tls://b:1");
  for (const char* wrong : {"", "a,", "http://a", "a:b", "a:0", "nats://me@", "a:99999"})
    EXPECT_TRUE(Fails(ParseBrokerUrls(wrong), StatusCode::kInvalidArgument, "is not given as"))
        << wrong;
  EXPECT_TRUE(Fails(ParseBrokerUrls("nats://sec,ret@a"), StatusCode::kInvalidArgument, "a comma"));
}

}  // namespace
}  // namespace silverback::server::cluster
