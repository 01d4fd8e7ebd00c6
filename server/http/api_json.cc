#include "silverback/server/http/api_json.h"

#include <algorithm>

#include "silverback/base/logging.h"
#include "silverback/formats/series_printer.h"
#include "silverback/server/http/point_writer.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server {
namespace {

std::pair<unsigned, std::string_view> KindOf(const Status& error) {
  switch (error.code()) {
    case StatusCode::kAlreadyExists:
    case StatusCode::kInvalidArgument:
      return {400, "bad_data"};
    case StatusCode::kFailedPrecondition:
    case StatusCode::kResourceExhausted:
      return {422, "execution"};
    case StatusCode::kCancelled:
      return {499, "canceled"};
    case StatusCode::kDeadlineExceeded:
      return {503, "timeout"};
    case StatusCode::kUnavailable:
      return {503, "unavailable"};
    default:
      return {500, "internal"};
  }
}

Status AppendSuccess(const Lifecycle& lifecycle, const ApiHandler& handler,
                     const HttpRequest& request, std::string& out) {
  SB_RETURN_IF_ERROR(lifecycle.CheckStarted());
  SB_ASSIGN_OR_RETURN(const Parameters parameters, Parameters::Of(request));
  ApiCall call{request, parameters, request.context, out};
  // Every read of this API has a timeout: the server's, unless the request names a shorter one.
  SB_ASSIGN_OR_RETURN(const std::optional<int64_t> timeout, parameters.Duration("timeout"));
  call.context.timeout = std::chrono::milliseconds(timeout.value_or(kMaxTime));
  SB_ASSIGN_OR_RETURN(call.context.allows_partial, parameters.Flag("partial_response"));
  out = R"({"status":"success","data":)";
  SB_RETURN_IF_ERROR(handler(call));
  const ReadWarnings warnings = call.session ? call.session->warnings() : ReadWarnings();
  call.annotations.warnings.insert(warnings.messages.begin(), warnings.messages.end());
  if (warnings.is_partial) out += R"(,"isPartial":true)";
  for (const auto& [name, annotations] : {std::pair("warnings", &call.annotations.warnings),
                                          std::pair("infos", &call.annotations.infos)}) {
    if (annotations->empty()) continue;
    AppendArray(out += fmt::format(R"(,"{}":)", name), *annotations,
                [&](const std::string& note) { AppendString(out, note); });
  }
  out += '}';
  // The reply may yet be compressed into a copy.
  if (call.session) call.session->HoldUntilSent(2 * out.size());
  return OkStatus();
}

}  // namespace

HttpResponse AnswerInJson(const Lifecycle& lifecycle, const ApiHandler& handler,
                          const HttpRequest& request) {
  HttpResponse response{200, {{"Content-Type", "application/json"}}, {}};
  const Status status = AppendSuccess(lifecycle, handler, request, response.body);
  if (status.ok()) return response;
  Log(Severity::kDebug, "{} {}: {}", request.method, request.path, MessageOf(status));
  const auto [code, type] = KindOf(status);
  response.status = code;
  response.body = fmt::format(R"({{"status":"error","errorType":"{}","error":)", type);
  AppendString(response.body, MessageOf(status));
  response.body += '}';
  return response;
}

void AppendString(std::string& out, std::string_view text) {
  if (storage::IsUtf8(text)) return formats::AppendJsonString(out, text);
  std::string plain(text);
  std::ranges::replace_if(
      plain, [](char c) { return (c & 0x80) != 0; }, '?');
  formats::AppendJsonString(out, plain);
}

void AppendLabels(std::string& out, std::string_view key) {
  out += '{';
  for (const auto [name, value] : storage::LabelRange(key)) {
    if (out.back() != '{') out += ',';
    formats::AppendJsonString(out, name);
    formats::AppendJsonString(out += ':', value);
  }
  out += '}';
}

Status AppendResult(std::string& out, const query::promql::Result& result, int64_t time_ms,
                    const Interrupt& interrupt) {
  Status status;
  PointWriter points;
  using query::promql::Type;
  constexpr std::string_view kNames[] = {"scalar", "string", "vector", "matrix"};
  out += fmt::format(R"({{"resultType":"{}","result":)", kNames[static_cast<size_t>(result.type)]);
  if (result.type == Type::kString) {
    AppendSeconds(out += '[', time_ms);
    AppendString(out += ',', result.text);
    out += ']';
  } else if (result.type == Type::kScalar) {
    points.Append(out, result.series[0].samples.span());
  } else {
    // This reserves more than is needed, because growing would copy everything, and untouched pages
    // cost nothing.
    size_t expected = out.size() + 4096;
    for (const auto& [key, samples, histograms] : result.series) {
      expected += 2 * key.size() + 48 * samples.size() + 64;
      if (histograms != nullptr) expected += 8 * histograms->values.heap_bytes();
    }
    out.reserve(expected);
    const bool is_matrix = result.type == Type::kRangeVector;
    AppendArray(out, result.series, [&](const query::promql::Series& series) {
      if (status.ok()) status = interrupt();
      if (!status.ok()) return;
      AppendLabels(out += R"({"metric":)", series.key);
      const auto [floats, histograms] = series.span();
      if (!floats.empty()) {
        points.Append(out += is_matrix ? R"(,"values":[)" : R"(,"value":)", floats);
        if (is_matrix) out += ']';
      }
      if (!histograms.empty()) {
        points.Append(out += is_matrix ? R"(,"histograms":[)" : R"(,"histogram":)", histograms);
        if (is_matrix) out += ']';
      }
      out += '}';
    });
  }
  out += '}';
  return status;
}

}  // namespace silverback::server
