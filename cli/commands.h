// The commands that talk to a server, and `check`. Each returns its exit code.
#pragma once

#include <string>
#include <vector>

#include "silverback/client/client.h"
#include "silverback/formats/sample_file.h"

namespace silverback::cli {

struct ImportArguments {
  std::vector<std::string> files;
  formats::ReadOptions read;
  bool dry_run = false;
};
int RunImport(const client::Client& client, const ImportArguments& arguments);

struct ExportArguments {
  std::string selector;
  v1::TimeRange range;
  std::string format = "csv";
  int64_t tier_ms = 0;  // 0 for raw samples.
  v1::Aggregation aggregation = v1::AGGREGATION_AVG;
  bool allow_partial = false;
};
int RunExport(const client::Client& client, const ExportArguments& arguments);

struct QueryArguments {
  v1::EvaluateRequest request;
  std::string format;  // If empty, a range is drawn as a chart and anything else as a table.
};
int RunQuery(const client::Client& client, const QueryArguments& arguments);

struct CorrelateArguments {
  v1::CorrelateRequest request;
  bool json = false;
};
int RunCorrelate(const client::Client& client, const CorrelateArguments& arguments);

struct PoliciesArguments {
  std::string action = "list";
  bool json = false;
  std::string file;
  int series_limit = 5;
};
int RunPolicies(const client::Client& client, const PoliciesArguments& arguments);

int RunSnapshot(const client::Client& client, const v1::CreateSnapshotRequest& request);

struct StatsArguments {
  bool json = false;
};
int RunStats(const client::Client& client, const StatsArguments& arguments);

struct ClusterStatusArguments {
  bool json = false;
};
int RunClusterStatus(const client::Client& client, const ClusterStatusArguments& arguments);

struct DrainArguments {
  v1::DrainNodeRequest request;
  bool no_wait = false;
};
int RunDrain(const client::Client& client, const DrainArguments& arguments);

int RunResume(const client::Client& client, const v1::ResumeShardsRequest& request);

// Verifies a data folder, a snapshot, or every shard in the folder of a cluster node.
int RunCheck(const std::string& folder);

}  // namespace silverback::cli
