#include <algorithm>

#include "silverback/base/histogram_message.h"
#include "silverback/cli/console.h"
#include "silverback/cli/rules/replay.h"
#include "silverback/client/writer.h"
#include "silverback/server/grpc/conversions.h"
#include "silverback/server/rules/rule_inputs.h"

namespace silverback::cli {
namespace {

// Puts each rule after those whose output it reads, and otherwise keeps the file's order.
StatusOr<std::vector<server::RuleGroupConfig>> InOrderOfNeed(
    std::vector<server::RuleGroupConfig> waiting) {
  const auto is_ready = [&](const server::RuleGroupConfig& rule) {
    return std::ranges::none_of(server::SelectorsOf(rule.rules[0]),
                                [&](const storage::Selector& selector) {
                                  return std::ranges::any_of(waiting, [&](const auto& other) {
                                    return server::ReadsOutputOf(selector, other.rules[0]);
                                  });
                                });
  };
  std::vector<server::RuleGroupConfig> ordered;
  while (!waiting.empty()) {
    const auto next = std::ranges::find_if(waiting, is_ready);
    if (next == waiting.end()) {
      return Invalid(
          "{} depends on a rule that reads its own output, whose past cannot be computed; choose "
          "the others with --rule",
          waiting[0].rules[0].name);
    }
    ordered.push_back(std::move(*next));
    waiting.erase(next);
  }
  return ordered;
}

Status SendBatch(const storage::WriteBatch& batch, client::Writer& writer) {
  for (const storage::WriteBatch::Run& run : batch.runs) {
    v1::Series series;
    server::KeyToProto(run.key, series);
    SB_ASSIGN_OR_RETURN(const auto reference, writer.Define(client::Series::FromProto(series)));
    for (size_t i = run.begin; i < run.end; ++i) {
      const int64_t time = batch.samples.times[i];
      if (run.has_histograms) {
        v1::Histogram histogram;
        HistogramToMessage(time, batch.HistogramAt(i), histogram);
        SB_RETURN_IF_ERROR(writer.AddHistogram(reference, std::move(histogram)));
      } else {
        SB_RETURN_IF_ERROR(writer.Add(reference, time, batch.samples.values[i]));
      }
    }
  }
  return OkStatus();
}

// Returns how many evaluations failed and how many samples were refused, together.
StatusOr<int64_t> Backfill(const client::Client& client, const ReplayArguments& arguments) {
  SB_ASSIGN_OR_RETURN(const ReplayPlan plan,
                      PlanReplay(arguments, server::RuleConfig::Kind::kRecording));
  SB_ASSIGN_OR_RETURN(const auto rules, InOrderOfNeed(plan.chosen_rules));
  int64_t faults = 0;
  for (const server::RuleGroupConfig& rule : rules) {
    client::Writer writer(client);
    const auto write = [&](const storage::WriteBatch& batch) { return SendBatch(batch, writer); };
    SB_ASSIGN_OR_RETURN(const int64_t failures, Replay(client, plan, rule, {.write = write}));
    SB_RETURN_IF_ERROR(writer.Flush());

    const std::string& name = rule.rules[0].name;
    const v1::WriteSummary& summary = writer.summary();
    for (const v1::Refusal& refusal : summary.refusals()) {
      fmt::print(stderr, "{}: the server refused {}, such as: {}\n", name,
                 FormatCount(refusal.sample_count(), "sample", "samples"), refusal.example());
    }
    faults += failures + summary.refused_samples();
    std::string line = fmt::format("{}: stored {}\n", name,
                                   FormatCount(summary.accepted_samples(), "sample", "samples"));
    SB_RETURN_IF_ERROR(WriteOutput(line));
  }
  return faults;
}

}  // namespace

int BackfillRules(const client::Client& client, const ReplayArguments& arguments) {
  const StatusOr<int64_t> faults = Backfill(client, arguments);
  return faults.value_or(0) > 0 ? kExitFailure : ReportStatus(faults.status());
}

}  // namespace silverback::cli
