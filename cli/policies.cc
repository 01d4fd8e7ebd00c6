#include <fmt/format.h>

#include "silverback/base/duration.h"
#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"
#include "silverback/formats/io/whole_file.h"

namespace silverback::cli {
namespace {

template <typename Level>
std::string DescribeRetention(const Level& level) {
  return level.has_keep_ms() ? "for " + FormatDuration(level.keep_ms()) : "for ever";
}

std::string Describe(const v1::Policy& policy) {
  std::string text =
      fmt::format("{}\n  raw samples {}{}\n", policy.match(), DescribeRetention(policy),
                  policy.codec().empty() ? "" : ", in " + policy.codec());
  if (const v1::Policy::Lossy& lossy = policy.lossy(); policy.has_lossy()) {
    text += fmt::format("  within {} after {}, by {}\n", lossy.max_error(),
                        FormatDuration(lossy.after_ms()), lossy.codec());
  }
  for (const v1::Policy::Rollup& rollup : policy.rollups()) {
    text += fmt::format("  {} rollups {}: {}\n", FormatDuration(rollup.step_ms()),
                        DescribeRetention(rollup), fmt::join(rollup.aggregates(), ", "));
  }
  return text;
}

std::string ListSeries(const v1::PolicyEffect& effect) {
  std::string text;
  for (const v1::Series& series : effect.series())
    text += fmt::format("    {}\n", client::Series::FromProto(series).ToString());
  const int64_t more = effect.series_count() - effect.series_size();
  return more > 0 && !text.empty() ? text + fmt::format("    and {} more\n", FormatCount(more))
                                   : text;
}

template <typename Response>
Status PrintPolicies(const StatusOr<Response>& response, bool json) {
  SB_RETURN_IF_ERROR(response.status());
  if (json) return WriteJson(*response);
  std::string text =
      response->policies().empty() ? "There are no policies: everything is kept.\n" : "";
  for (const v1::Policy& policy : response->policies()) text += Describe(policy);
  return WriteOutput(text);
}

Status Preview(const client::Client& client, const PoliciesArguments& arguments) {
  v1::PreviewPoliciesRequest request;
  request.set_series_limit(arguments.series_limit);
  if (!arguments.file.empty()) {
    SB_ASSIGN_OR_RETURN(const Bytes text, formats::ReadWholeFile(arguments.file));
    request.mutable_settings()->assign(AsText(text));
    request.set_file_name(arguments.file);
  }
  SB_ASSIGN_OR_RETURN(const v1::PreviewPoliciesResponse response, client.PreviewPolicies(request));
  if (arguments.json) return WriteJson(response);
  std::string text;
  for (const v1::PolicyEffect& effect : response.effects()) {
    text += fmt::format(
        "{}  matches {} series\n{}  would delete {} and {}; {} series would be gone\n",
        Describe(effect.policy()), FormatCount(effect.series_count()), ListSeries(effect),
        FormatCount(effect.deleted_samples(), "raw sample", "raw samples"),
        FormatCount(effect.deleted_buckets(), "rollup bucket", "rollup buckets"),
        FormatCount(effect.deleted_series()));
    if (effect.policy().has_lossy()) {
      text += fmt::format("  would make {} lossy\n",
                          FormatCount(effect.lossy_samples(), "sample", "samples"));
    }
    text += '\n';
  }
  text += fmt::format(
      "{} series match no policy, and keep all they have\n{}\nNothing was changed.\n",
      FormatCount(response.unmatched().series_count()), ListSeries(response.unmatched()));
  return WriteOutput(text);
}

}  // namespace

int RunPolicies(const client::Client& client, const PoliciesArguments& arguments) {
  if (arguments.action == "dry-run") return ReportStatus(Preview(client, arguments));
  if (!arguments.file.empty()) {
    fmt::print(stderr,
               "silverback: only dry-run takes a file; the server reads that of its --config\n");
    return kExitUsage;
  }
  return ReportStatus(arguments.action == "list"
                          ? PrintPolicies(client.ListPolicies(), arguments.json)
                          : PrintPolicies(client.ReloadPolicies(), arguments.json));
}

}  // namespace silverback::cli
