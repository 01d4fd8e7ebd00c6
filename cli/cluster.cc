#include <absl/strings/ascii.h>
#include <fmt/format.h>

#include <algorithm>
#include <thread>

#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"

namespace silverback::cli {
namespace {

using ClusterStatus = v1::GetClusterStatusResponse;
using Cells = std::vector<std::string>;

// Turns an enumerator such as STATE_CATCHING_UP into "catching up".
std::string EnumToWords(const std::string& enumerator) {
  std::string words = absl::AsciiStrToLower(enumerator.substr(enumerator.find('_') + 1));
  std::ranges::replace(words, '_', ' ');
  return words.empty() ? "unknown" : words;
}

// `alignments` has < or > for each column.
std::string Tabulate(const std::vector<Cells>& rows, std::string_view alignments) {
  std::vector<size_t> widths(alignments.size());
  for (const Cells& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string text;
  for (const Cells& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      text += alignments[i] == '<' ? fmt::format("{:<{}}  ", row[i], widths[i])
                                   : fmt::format("{:>{}}  ", row[i], widths[i]);
    }
    absl::StripTrailingAsciiWhitespace(&text);
    text += '\n';
  }
  return text;
}

const v1::ClusterNode* FindNode(const ClusterStatus& status, const std::string& id) {
  const auto found = std::ranges::find(status.nodes(), id, &v1::ClusterNode::node_id);
  return found == status.nodes().end() ? nullptr : &*found;
}

std::string HealthSummary(const ClusterStatus& status) {
  if (!status.problem().empty())
    return fmt::format("This node is out of touch, and tells what it saw last: {}.",
                       status.problem());
  const auto count = [&](v1::ClusterShard::Health health) {
    return std::ranges::count(status.shards(), health, &v1::ClusterShard::health);
  };
  if (const auto down = count(v1::ClusterShard::HEALTH_DOWN); down > 0)
    return FormatCount(down, "shard is down.", "shards are down.");
  const auto can_own = [](const v1::ClusterNode& node) {
    return !node.drained() && node.state() != v1::ClusterNode::STATE_LAPSED;
  };
  if (const auto owners = std::ranges::count_if(status.nodes(), can_own);
      owners < status.replicas())
    return fmt::format("Every shard is served, but {} replicas need more nodes than {}.",
                       status.replicas(), owners);
  if (const auto degraded = count(v1::ClusterShard::HEALTH_DEGRADED); degraded > 0)
    return FormatCount(degraded, "shard lacks an owner.", "shards lack an owner.");
  return status.settled() ? "Every shard is whole."
                          : "Every shard is whole, and the cluster is settling.";
}

std::string NodeTable(const ClusterStatus& status) {
  std::vector<Cells> rows = {
      {"Node", "State", "Address", "Shards", "Series", "Live", "Share", "Lag"}};
  for (const v1::ClusterNode& node : status.nodes()) {
    std::string state = EnumToWords(v1::ClusterNode::State_Name(node.state()));
    if (node.drained()) state += node.shard_count() > 0 ? ", draining" : ", drained";
    const double share = static_cast<double>(node.series_count()) /
                         static_cast<double>(std::max<int64_t>(status.series_count(), 1));
    rows.push_back({node.node_id(), state, node.address(), FormatCount(node.shard_count()),
                    FormatCount(node.series_count()),
                    node.has_live_series_count() ? FormatCount(node.live_series_count()) : "-",
                    fmt::format("{:.0f}%", 100 * share), FormatCount(node.lag())});
  }
  return Tabulate(rows, "<<<>>>>>");
}

// Returns the replica's node id. Unless the replica is serving on a live node, a state follows in
// brackets.
std::string DescribeReplica(const ClusterStatus& status, const v1::ShardCopy& copy) {
  const v1::ClusterNode* const node = FindNode(status, copy.node_id());
  if (node != nullptr && node->state() != v1::ClusterNode::STATE_LIVE)
    return fmt::format("{} ({})", copy.node_id(),
                       EnumToWords(v1::ClusterNode::State_Name(node->state())));
  if (copy.state() == v1::ShardCopy::STATE_SERVING) return copy.node_id();
  return fmt::format("{} ({})", copy.node_id(),
                     EnumToWords(v1::ShardCopy::State_Name(copy.state())));
}

std::string ShardTable(const ClusterStatus& status) {
  std::vector<Cells> rows = {{"Shard", "Health", "Series", "Entry", "Lag", "Copies"}};
  std::string problems;
  for (const v1::ClusterShard& shard : status.shards()) {
    Cells copies;
    int64_t series = 0;
    int64_t sequence = 0;
    int64_t lag = 0;
    for (const v1::ShardCopy& copy : shard.copies()) {
      copies.push_back(DescribeReplica(status, copy));
      series = std::max(series, copy.series_count());
      sequence = std::max(sequence, copy.sequence());
      lag = std::max(lag, copy.lag());
      if (!copy.problem().empty())
        problems +=
            fmt::format("Shard {} on {}: {}.\n", shard.shard(), copy.node_id(), copy.problem());
    }
    rows.push_back({std::to_string(shard.shard()),
                    EnumToWords(v1::ClusterShard::Health_Name(shard.health())), FormatCount(series),
                    FormatCount(sequence), FormatCount(lag),
                    fmt::format("{}", fmt::join(copies, ", "))});
  }
  return Tabulate(rows, "><>>><") + (problems.empty() ? "" : "\n" + problems);
}

Status PrintClusterStatus(const client::Client& client, const ClusterStatusArguments& arguments) {
  SB_ASSIGN_OR_RETURN(const ClusterStatus status, client.GetClusterStatus());
  if (arguments.json) return WriteJson(status);
  std::string text = fmt::format(
      "Cluster {}, as {} sees it: {}, {}, {}, {} series.\n{}\n\n{}\n{}", status.name(),
      status.node_id(), FormatCount(status.nodes_size(), "node", "nodes"),
      FormatCount(status.shards_size(), "shard", "shards"),
      FormatCount(status.replicas(), "replica", "replicas"), FormatCount(status.series_count()),
      HealthSummary(status), NodeTable(status), ShardTable(status));
  return WriteOutput(text);
}

// A node that is not live cannot drop its replicas, so its shards count as moved once all their
// owners serve them.
int64_t ShardsLeftOn(const ClusterStatus& status, const std::string& id) {
  const v1::ClusterNode* const node = FindNode(status, id);
  if (node == nullptr) return 0;
  return std::ranges::count_if(status.shards(), [&](const v1::ClusterShard& shard) {
    return std::ranges::count(shard.copies(), id, &v1::ShardCopy::node_id) > 0 &&
           (node->state() == v1::ClusterNode::STATE_LIVE ||
            shard.health() != v1::ClusterShard::HEALTH_WHOLE);
  });
}

Status Drain(const client::Client& client, const DrainArguments& arguments) {
  const std::string& id = arguments.request.node_id();
  SB_RETURN_IF_ERROR(client.DrainNode(arguments.request).status());
  std::string text = fmt::format(
      fmt::runtime(arguments.request.undo() ? "{} may have shards again.\n" : "{} is draining.\n"),
      id);
  if (arguments.request.undo() || arguments.no_wait) return WriteOutput(text);
  for (int64_t last_printed = -1;; std::this_thread::sleep_for(std::chrono::milliseconds(200))) {
    SB_ASSIGN_OR_RETURN(const ClusterStatus status, client.GetClusterStatus());
    const int64_t left = ShardsLeftOn(status, id);
    if (left == 0) break;
    if (const v1::ClusterNode* node = FindNode(status, id);
        !node->drained() && status.problem().empty())
      return Error(StatusCode::kAborted, "{} was undrained meanwhile", id);
    if (std::exchange(last_printed, left) != left)
      fmt::print(stderr, "{} to go.\n", FormatCount(left, "shard", "shards"));
  }
  text = fmt::format("{} is drained, and may be stopped.\n", id);
  return WriteOutput(text);
}

Status Resume(const client::Client& client, const v1::ResumeShardsRequest& request) {
  SB_ASSIGN_OR_RETURN(const v1::ResumeShardsResponse response, client.ResumeShards(request));
  std::string text =
      response.shards().empty()
          ? "No shard needs a new stream.\n"
          : fmt::format("Resumed {}: {}.\n", FormatCount(response.shards_size(), "shard", "shards"),
                        fmt::join(response.shards(), ", "));
  return WriteOutput(text);
}

}  // namespace

int RunClusterStatus(const client::Client& client, const ClusterStatusArguments& arguments) {
  return ReportStatus(PrintClusterStatus(client, arguments));
}

int RunDrain(const client::Client& client, const DrainArguments& arguments) {
  return ReportStatus(Drain(client, arguments));
}

int RunResume(const client::Client& client, const v1::ResumeShardsRequest& request) {
  return ReportStatus(Resume(client, request));
}

}  // namespace silverback::cli
