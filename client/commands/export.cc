#include "silverback/client/commands/commands.h"
#include "silverback/client/commands/console.h"
#include "silverback/client/files/series_printer.h"

namespace silverback::client {
namespace {

StatusOr<std::unique_ptr<SeriesPrinter>> MakePrinter(const Client& client,
                                                     const ExportArguments& arguments) {
  if (arguments.format == "json") return MakeJsonLinesPrinter();
  v1::ListLabelNamesRequest request;
  request.set_selector(arguments.selector);
  request.set_allow_partial(arguments.allows_partial);
  *request.mutable_range() = arguments.range;
  // The first bucket reaches back before its stamp.
  if (arguments.tier_ms > 0) request.mutable_range()->clear_start_ms();
  SB_ASSIGN_OR_RETURN(std::vector<std::string> names, client.ListLabelNames(request));
  return MakeCsvPrinter(std::move(names));
}

Status Export(const Client& client, const ExportArguments& arguments) {
  constexpr size_t kWriteBytes = size_t{64} * 1024;
  SB_ASSIGN_OR_RETURN(const std::unique_ptr<SeriesPrinter> printer, MakePrinter(client, arguments));
  v1::QueryRequest request;
  request.set_selector(arguments.selector);
  request.set_allow_partial(arguments.allows_partial);
  *request.mutable_range() = arguments.range;

  if (arguments.tier_ms > 0) {
    v1::Downsampling& downsampling = *request.mutable_downsampling();
    downsampling.set_step_ms(arguments.tier_ms);
    downsampling.set_resolution_ms(arguments.tier_ms);
    downsampling.set_aggregation(arguments.aggregation);
  }

  std::string text;
  bool found = false;
  const auto print = [&](const v1::TimeSeries& part) {
    found = true;
    SB_RETURN_IF_ERROR(printer->Add(Series::FromProto(part.series()), SamplesOf(part), text));
    return text.size() >= kWriteBytes ? Emit(text) : OkStatus();
  };
  std::vector<std::string> warnings;
  SB_RETURN_IF_ERROR(client.Query(request, print, &warnings));
  printer->Finish(text);
  for (const std::string& warning : warnings) fmt::print(stderr, "Warning: {}\n", warning);
  if (!found) fmt::print(stderr, "No samples match {}.\n", arguments.selector);
  return Emit(text);
}

}  // namespace

int RunExport(const Client& client, const ExportArguments& arguments) {
  return Conclude(Export(client, arguments));
}

}  // namespace silverback::client
