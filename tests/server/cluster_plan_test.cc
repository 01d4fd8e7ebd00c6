// Tests shard placement, and the decisions to drop a replica, trim a stream or remove a member.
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
using v1::ShardCopy;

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

TEST(Placement, EachTargetGoesToOneLiveNodeWithItsConfiguration) {
  std::vector<Member> members(5);
  for (size_t i = 0; i < members.size(); ++i) {
    members[i].record.set_node_id(std::to_string(i));
    members[i].record.set_prometheus_config_hash(i == 3 ? 8 : 7);
  }
  members[4].silence = kLivenessTimeout;
  const View before({}, members);
  members[2].record.set_has_stopped(true);
  const View after({}, members);
  std::map<std::string, int> loads;
  for (int i = 0; i < 300; ++i) {
    const std::string name = fmt::format("target {}", i);
    const auto has = [&](const View& view, const char* id) {
      return IsAssignedTo(view, id, 7, name) ? 1 : 0;
    };
    ASSERT_EQ(has(before, "0") + has(before, "1") + has(before, "2"), 1);
    ASSERT_EQ(has(after, "0") + has(after, "1"), 1);
    ASSERT_TRUE(has(after, "0") >= has(before, "0") && has(after, "1") >= has(before, "1"));
    ASSERT_TRUE(IsAssignedTo(before, "3", 8, name));
    for (const char* id : {"0", "1", "2"}) loads[id] += has(before, id);
  }
  for (const auto& [id, load] : loads) EXPECT_GT(load, 70) << id;
}

// A cluster of one shard with two replicas. "x" is drained, so "a" and "b" own the shard.
class Plan : public testing::Test {
 protected:
  Plan() {
    config.add_drained("x");
    shard_config().set_epoch(1);
    shard_config().set_has_stream(true);
    for (const char* id : {"a", "b", "x"}) {
      members[id].record.set_node_id(id);
      members[id].record.set_replication_factor(2);
      members[id].record.add_replica_reports();
      Set(id, ShardCopy::STATE_SERVING, 10);
    }
  }

  wire::ClusterConfig::Shard& shard_config() {
    return config.shards().empty() ? *config.add_shards() : *config.mutable_shards(0);
  }
  ReplicaReport& ReportOn(const std::string& id) {
    return *members[id].record.mutable_replica_reports(0);
  }
  void Set(const std::string& id, ShardCopy::State state, uint64_t sequence = 0) {
    ReportOn(id).set_state(state);
    *ReportOn(id).mutable_position() = ToWire(storage::Position{1, sequence, sequence});
    ReportOn(id).set_synced(sequence);
    ReportOn(id).set_problem(
        HasStopped(ReportOn(id)) || state == ShardCopy::STATE_COPYING ? "trouble" : "");
  }
  View Now() const {
    std::vector<Member> listed;
    listed.reserve(members.size());
    for (const auto& [id, member] : members) listed.push_back(member);
    return {config, listed};
  }
  ReplicaAction ActionOf(const std::string& id, bool was_leaving = false) {
    return PlanReplicaAction(Now(), id, 0, members[id].ReplicaOf(0), was_leaving);
  }

  wire::ClusterConfig config;
  std::map<std::string, Member> members;
};

TEST_F(Plan, AKindOfChangeIsUsedOnlyWhileEveryMemberKnowsIt) {
  const auto check = [&] { return Now().CheckAllKnow(FeatureLevel::kHistograms); };
  Must(Now().CheckAllKnow(FeatureLevel::kFloats));
  members["a"].record.set_feature_level(1);
  members["b"].record.set_feature_level(99);
  EXPECT_TRUE(Fails(check(), StatusCode::kFailedPrecondition, "the node x runs an older release"));
  members["x"].record.set_has_lapsed(true);
  EXPECT_TRUE(Fails(check(), StatusCode::kFailedPrecondition, "the node x last ran"));
  members["x"].record.set_feature_level(1);
  Must(check());
  members["joins"].record.set_node_id("joins");
  EXPECT_TRUE(Fails(check(), StatusCode::kFailedPrecondition, "the node joins"));
  members.erase("joins");
  Must(check());
}

TEST_F(Plan, AReplicaIsDroppedOnlyAfterItsNodeHasSeenItsOwnAnnouncement) {
  EXPECT_EQ(ActionOf("a"), ReplicaAction::kNone);
  EXPECT_EQ(ActionOf("x"), ReplicaAction::kLeave);
  EXPECT_EQ(ActionOf("x", true), ReplicaAction::kLeave);
  Set("x", ShardCopy::STATE_LEAVING, 10);
  EXPECT_EQ(ActionOf("x", true), ReplicaAction::kDrop);

  for (const ShardCopy::State state : {ShardCopy::STATE_LEAVING, ShardCopy::STATE_CATCHING_UP,
                                       ShardCopy::STATE_COPYING, ShardCopy::STATE_GAP}) {
    Set("b", state, 10);
    EXPECT_EQ(ActionOf("x", true), ReplicaAction::kNone) << state;
  }
  Set("b", ShardCopy::STATE_SERVING, 10);
  ReportOn("b").set_has_losses(true);
  EXPECT_EQ(ActionOf("x", true), ReplicaAction::kNone);
  ReportOn("b").set_has_losses(false);
  members["b"].silence = kLivenessTimeout;
  EXPECT_EQ(ActionOf("x", true), ReplicaAction::kNone);
}

TEST_F(Plan, AnOwnerReplacesItsReplicaOnlyWithABetterOne) {
  ReportOn("a").set_has_losses(true);
  EXPECT_EQ(ActionOf("a"), ReplicaAction::kAcquire);
  for (const char* id : {"b", "x"}) ReportOn(id).set_has_losses(true);
  EXPECT_EQ(ActionOf("a"), ReplicaAction::kNone);
  Set("a", ShardCopy::STATE_GAP, 3);
  EXPECT_EQ(ActionOf("a"), ReplicaAction::kAcquire);
  Set("a", ShardCopy::STATE_RESET, 30);
  EXPECT_EQ(ActionOf("a"), ReplicaAction::kNone);
  EXPECT_TRUE(Fails(Now().CheckWritable(0), StatusCode::kUnavailable, "was reset"));
}

TEST_F(Plan, AReplicaThatMayBeTheBestIsNotRemoved) {
  EXPECT_EQ(DisposalOf(Now(), ReportOn("x")), Disposal::kRemove);
  Set("x", ShardCopy::STATE_GAP, 3);
  EXPECT_EQ(DisposalOf(Now(), ReportOn("x")), Disposal::kSetAsideForAWeek);
  ReportOn("a").set_has_losses(true);
  EXPECT_EQ(DisposalOf(Now(), ReportOn("x")), Disposal::kSetAside);
  shard_config().set_epoch(2);
  EXPECT_EQ(DisposalOf(Now(), ReportOn("b")), Disposal::kSetAside);
}

TEST_F(Plan, TrimmingWaitsForEveryOwnerAndEveryHolderWithALease) {
  ReportOn("x").set_synced(4);
  EXPECT_EQ(TrimPointOf(Now(), 0), 4);
  members["x"].silence = kLivenessTimeout;
  EXPECT_EQ(TrimPointOf(Now(), 0), 0);
  members["x"].record.set_has_lapsed(true);
  EXPECT_EQ(TrimPointOf(Now(), 0), 10);
  EXPECT_TRUE(CanRemoveMember(Now(), members["x"]));
  Set("b", ShardCopy::STATE_COPYING);
  EXPECT_EQ(TrimPointOf(Now(), 0), 0);
  EXPECT_FALSE(CanRemoveMember(Now(), members["x"]));
}

TEST_F(Plan, ResumeLosesWritesOnlyIfTheLossIsAccepted) {
  const auto resumed = [&](bool accepts_loss) { return PlanResume(Now(), 0, accepts_loss); };
  Set("a", ShardCopy::STATE_GAP, 3);
  EXPECT_EQ(Must(resumed(true)), std::nullopt);
  Set("x", ShardCopy::STATE_RESET, 12);
  Set("a", ShardCopy::STATE_RESET, 3);
  const auto is_fork = [&] {
    return Fails(resumed(false), StatusCode::kFailedPrecondition, "may each have writes");
  };
  for (const ShardCopy::State state :
       {ShardCopy::STATE_SERVING, ShardCopy::STATE_CATCHING_UP, ShardCopy::STATE_STUCK}) {
    Set("b", state, 15);
    EXPECT_TRUE(is_fork()) << state;
  }
  EXPECT_EQ(Must(resumed(true)), (storage::Position{1, 15, 15}));
  Set("b", ShardCopy::STATE_RESET, 12);
  ReportOn("b").mutable_position()->set_entry_id(99);
  EXPECT_TRUE(is_fork());
  Set("b", ShardCopy::STATE_RESET, 10);
  EXPECT_EQ(Must(resumed(false)), (storage::Position{1, 12, 12}));
  ReportOn("a").set_head(20);
  EXPECT_TRUE(Fails(resumed(false), StatusCode::kFailedPrecondition, "the last 8 entries"));
  ReportOn("a").set_head(0);
  members["b"].silence = kLivenessTimeout;
  EXPECT_TRUE(Fails(resumed(true), StatusCode::kFailedPrecondition, "node b has a copy"));
  members["b"].record.set_has_lapsed(true);
  EXPECT_FALSE(resumed(false).ok());
  EXPECT_EQ(Must(resumed(true)), (storage::Position{1, 12, 12}));

  members.erase("b");
  for (const char* id : {"a", "x"}) Set(id, ShardCopy::STATE_COPYING);
  EXPECT_TRUE(Fails(resumed(false), StatusCode::kFailedPrecondition, "no node has a copy"));
  EXPECT_EQ(Must(resumed(true)), storage::Position());
}

TEST_F(Plan, LagIsMeasuredFromTheHighestHeadThatAnyReplicaReports) {
  ReportOn("b").set_head(30);
  EXPECT_EQ(DescribeCluster(Now()).nodes(0).lag(), 20);
  ReportOn("b").mutable_position()->set_epoch(2);
  EXPECT_EQ(DescribeCluster(Now()).nodes(0).lag(), 0);
}

TEST(BrokerUrls, AreCompletedAndShownWithoutSecrets) {
  EXPECT_THAT(
      Must(ParseBrokerUrls("a, tls://me:p@ss@b:1,[::1],nats://token@c")),
      ElementsAre("nats://a:4222", "tls://me:p@ss@b:1", "tls://[::1]:4222", "nats://token@c:4222"));
  EXPECT_EQ(RedactedUrl("tls://me:p@ss@b:1"), "tls://b:1");
  for (const char* wrong : {"", "a,", "http://a", "a:b", "a:0", "nats://me@", "a:99999"})
    EXPECT_TRUE(Fails(ParseBrokerUrls(wrong), StatusCode::kInvalidArgument, "is not given as"))
        << wrong;
  EXPECT_TRUE(Fails(ParseBrokerUrls("nats://sec,ret@a"), StatusCode::kInvalidArgument, "a comma"));
}

}  // namespace
}  // namespace silverback::server::cluster
