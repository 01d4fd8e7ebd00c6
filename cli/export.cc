#include <algorithm>

#include "silverback/cli/commands.h"
#include "silverback/cli/console.h"
#include "silverback/cli/printable.h"
#include "silverback/formats/series_printer.h"

namespace silverback::cli {
namespace {

StatusOr<std::unique_ptr<formats::SeriesPrinter>> MakePrinter(const client::Client& client,
                                                              const ExportArguments& arguments) {
  if (arguments.format == "json") return formats::MakeJsonLinesPrinter();
  v1::ListLabelNamesRequest request;
  request.set_selector(arguments.selector);
  request.set_allow_partial(arguments.allow_partial);
  *request.mutable_range() = arguments.range;
  // The first bucket covers samples from before its timestamp, which may lie before the range.
  if (arguments.tier_ms > 0 && arguments.range.has_start_ms()) {
    const int64_t start = std::max(arguments.range.start_ms(), kMinTime + arguments.tier_ms);
    request.mutable_range()->set_start_ms(start - arguments.tier_ms);
  }
  SB_ASSIGN_OR_RETURN(std::vector<std::string> names, client.ListLabelNames(request));
  return formats::MakeCsvPrinter(std::move(names));
}

Status Export(const client::Client& client, const ExportArguments& arguments) {
  constexpr size_t kWriteBytes = size_t{64} * 1024;
  SB_ASSIGN_OR_RETURN(const std::unique_ptr<formats::SeriesPrinter> printer,
                      MakePrinter(client, arguments));
  v1::QueryRequest request;
  request.set_include_histograms(true);
  request.set_selector(arguments.selector);
  request.set_allow_partial(arguments.allow_partial);
  *request.mutable_range() = arguments.range;

  if (arguments.tier_ms > 0) {
    v1::Downsampling& downsampling = *request.mutable_downsampling();
    downsampling.set_step_ms(arguments.tier_ms);
    downsampling.set_resolution_ms(arguments.tier_ms);
    downsampling.set_aggregation(arguments.aggregation);
  }

  std::string text;
  bool found = false;
  Status left_out;
  const auto print = [&](const v1::TimeSeries& part) {
    found = true;
    SB_RETURN_IF_ERROR(PrintPart(part, *printer, text, left_out));
    return text.size() >= kWriteBytes ? WriteOutput(text) : OkStatus();
  };
  std::vector<std::string> warnings;
  SB_RETURN_IF_ERROR(client.Query(request, print, &warnings));
  printer->Finish(text);
  for (const std::string& warning : warnings) fmt::print(stderr, "Warning: {}\n", warning);
  if (!found) fmt::print(stderr, "No samples match {}.\n", arguments.selector);
  SB_RETURN_IF_ERROR(WriteOutput(text));
  return left_out;
}

}  // namespace

int RunExport(const client::Client& client, const ExportArguments& arguments) {
  return ReportStatus(Export(client, arguments));
}

}  // namespace silverback::cli
