#include "silverback/server/http/api_json.h"

#include <algorithm>
#include <charconv>
#include <cmath>

#include "silverback/client/files/series_printer.h"
#include "silverback/query/number_text.h"
#include "silverback/storage/logging.h"
#include "silverback/storage/series_key.h"

namespace silverback::server {
namespace {

// With its brackets, quotes and comma.
constexpr size_t kLongestPoint = 64;

char* PutSeconds(char* at, int64_t ms) {
  if (ms < 0) *at++ = '-';
  const uint64_t magnitude = ms < 0 ? Distance(ms, 0) : ms;
  at = std::to_chars(at, at + kLongestPoint, magnitude / 1000).ptr;
  if (magnitude % 1000 == 0) return at;
  char* const end = std::to_chars(at, at + 4, 1000 + magnitude % 1000).ptr;
  *at = '.';
  return end;
}

char* PutValue(char* at, double value) {
  const double magnitude = std::abs(value);
  if (magnitude < 0x1p53) {
    const auto whole = static_cast<int64_t>(value);
    if (ToBits(static_cast<double>(whole)) == ToBits(value)) {
      return std::to_chars(at, at + kLongestPoint, whole).ptr;
    }
    if (magnitude >= 1e-6) {
      return std::to_chars(at, at + kLongestPoint, value, std::chars_format::fixed).ptr;
    }
  }
  if (std::isfinite(value) && value != 0 && (magnitude < 1e-6 || magnitude >= 1e21)) {
    return std::to_chars(at, at + kLongestPoint, value, std::chars_format::scientific).ptr;
  }
  return std::ranges::copy(query::FormatPlainly(value), at).out;
}

// [time,"value"],[time,"value"] for one sample or more.
void AppendPoints(std::string& out, SampleSpan samples) {
  constexpr size_t kPointsAtOnce = 128;
  std::array<char, (kPointsAtOnce + 1) * kLongestPoint> buffer;
  for (size_t i = 0; i < samples.size();) {
    char* at = buffer.data();
    for (const size_t end = std::min(i + kPointsAtOnce, samples.size()); i < end; ++i) {
      *at++ = '[';
      at = std::copy_n(",\"", 2, PutSeconds(at, samples.times[i]));
      at = std::copy_n("\"],", 3, PutValue(at, samples.values[i]));
    }
    out.append(buffer.data(), at);
  }
  out.pop_back();
}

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

Status AppendSuccess(ApiHandler handler, Backend& backend, const HttpRequest& request,
                     std::string& out) {
  SB_ASSIGN_OR_RETURN(storage::Database* const database, backend.database());
  SB_ASSIGN_OR_RETURN(const Parameters parameters, Parameters::Of(request));
  query::Resources resources = backend.QueryResources(*database);
  resources.asked = request.arrived;
  // A request can shorten the server's timeout, but not lengthen it.
  SB_ASSIGN_OR_RETURN(const std::optional<int64_t> timeout, parameters.Duration("timeout"));
  resources.limits.timeout =
      std::min(resources.limits.timeout, std::chrono::milliseconds(timeout.value_or(kMaxTime)));
  const query::Budget budget(resources.limits, request.interrupt, resources.asked);
  const Interrupt check = [&] { return budget.Check(); };
  ApiCall call{backend, *database, request, parameters, resources, check, out};
  out = R"({"status":"success","data":)";
  SB_RETURN_IF_ERROR(handler(call));
  for (const auto& [name, notes] :
       {std::pair("warnings", &call.notes.warnings), std::pair("infos", &call.notes.infos)}) {
    if (notes->empty()) continue;
    AppendArray(out += fmt::format(R"(,"{}":)", name), *notes,
                [&](const std::string& note) { AppendString(out, note); });
  }
  out += '}';
  return OkStatus();
}

}  // namespace

HttpResponse AnswerInJson(ApiHandler handler, Backend& backend, const HttpRequest& request) {
  HttpResponse response{200, {{"Content-Type", "application/json"}}, {}};
  const Status status = AppendSuccess(handler, backend, request, response.body);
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
  if (storage::IsUtf8(text)) return client::AppendJsonString(out, text);
  std::string plain(text);
  std::ranges::replace_if(
      plain, [](char c) { return (c & 0x80) != 0; }, '?');
  client::AppendJsonString(out, plain);
}

void AppendLabels(std::string& out, std::string_view key) {
  out += '{';
  for (const auto [name, value] : storage::LabelRange(key)) {
    if (out.back() != '{') out += ',';
    client::AppendJsonString(out, name);
    client::AppendJsonString(out += ':', value);
  }
  out += '}';
}

Status AppendResult(std::string& out, const query::promql::Result& result, int64_t time_ms,
                    const Interrupt& check) {
  Status status;
  using query::promql::Type;
  constexpr std::string_view kNames[] = {"scalar", "string", "vector", "matrix"};
  out += fmt::format(R"({{"resultType":"{}","result":)", kNames[static_cast<size_t>(result.type)]);
  if (result.type == Type::kString) {
    std::array<char, 2 * kLongestPoint> time;
    (out += '[').append(time.data(), PutSeconds(time.data(), time_ms));
    AppendString(out += ',', result.text);
    out += ']';
  } else if (result.type == Type::kScalar) {
    AppendPoints(out, result.series[0].samples.span());
  } else {
    // More than it needs, as growing would copy it all; pages that are not touched cost nothing.
    size_t expected = out.size() + 4096;
    for (const auto& [key, samples] : result.series)
      expected += 2 * key.size() + 48 * samples.size() + 64;
    out.reserve(expected);
    const bool is_matrix = result.type == Type::kRangeVector;
    AppendArray(out, result.series, [&](const query::promql::Series& series) {
      if (status.ok()) status = check();
      if (!status.ok()) return;
      AppendLabels(out += R"({"metric":)", series.key);
      AppendPoints(out += is_matrix ? R"(,"values":[)" : R"(,"value":)", series.samples.span());
      out += is_matrix ? "]}" : "}";
    });
  }
  out += '}';
  return status;
}

}  // namespace silverback::server
