#include "silverback/server/http/influx_routes.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <vector>

#include "silverback/server/http/api_json.h"
#include "silverback/server/http/parameters.h"

namespace silverback::server {
namespace {

constexpr const char* kInfluxVersion = "1.8.0";
constexpr size_t kMaxInfluxQueryBytes = 4096;

// Splits InfluxQL at the semicolons outside quotes. Each statement comes in upper case, with one
// space after each word.
std::vector<std::string> InfluxStatementsOf(std::string_view text) {
  std::vector<std::string> statements(1);
  const auto end_word = [&] {
    if (!statements.back().empty() && !statements.back().ends_with(' ')) statements.back() += ' ';
  };
  char quote = 0;
  for (size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (quote != 0) {
      if (c == '\\') ++at;
      if (c == quote) quote = 0;
    } else if (c == '"' || c == '\'' || c == ';' || absl::ascii_isspace(c)) {
      end_word();
      if (c == ';') statements.emplace_back();
      if (c == '"' || c == '\'') quote = c;
    } else {
      statements.back() += absl::ascii_toupper(c);
    }
  }
  end_word();
  std::erase(statements, "");
  return statements;
}

// Returns the members of a statement's result that follow its id.
StatusOr<std::string> InfluxResultOf(std::string_view statement, std::string_view database) {
  constexpr std::string_view kRetentionWarning =
      R"(,"messages":[{"level":"warning","text":"retention is set in the server's settings"}])";
  if (statement == "SHOW DATABASES ") {
    // Any name can be written to, so the list has the one that the client asks about.
    std::string name;
    AppendString(name, database.empty() ? "silverback" : database);
    return fmt::format(R"(,"series":[{{"name":"databases","columns":["name"],"values":[[{}]]}}])",
                       name);
  }
  if (statement.starts_with("SHOW RETENTION POLICIES ")) {
    return std::string(
        R"(,"series":[{"columns":["name","duration","shardGroupDuration","replicaN","default"],)"
        R"("values":[["autogen","0s","168h0m0s",1,true]]}])");
  }
  if (statement.starts_with("CREATE DATABASE "))
    return std::string(statement.find(" WITH ") == std::string_view::npos ? "" : kRetentionWarning);
  if (statement.starts_with("CREATE RETENTION POLICY ") ||
      statement.starts_with("ALTER RETENTION POLICY "))
    return std::string(kRetentionWarning);
  return Invalid("there is no InfluxQL here; ask in PromQL at /api/v1/query");
}

}  // namespace

// The body suits every version of the API: 1 and 3 read "error", and 2 reads "code" and "message".
HttpResponse InfluxAnswer(const Status& status, std::string success) {
  HttpResponse response{
      success.empty() ? 204U : 200U, {{"X-Influxdb-Version", kInfluxVersion}}, std::move(success)};
  if (!status.ok()) {
    response.status = HttpStatusOf(status);
    std::string text;
    AppendString(text, MessageOf(status));
    response.body = fmt::format(R"({{"error":{0},"code":"{1}","message":{0}}})", text,
                                response.status < 500 ? "invalid" : "unavailable");
  }
  if (!response.body.empty()) response.headers.emplace_back("Content-Type", "application/json");
  return response;
}

StatusOr<HttpResponse> HandleInfluxPing(const AdminService& admin, const HttpRequest& request) {
  // With `verbose`, a client expects 200 and the version.
  SB_ASSIGN_OR_RETURN(const Parameters parameters, Parameters::OfUrl(request));
  const bool is_verbose = parameters.Flag("verbose").value_or(true);
  return InfluxAnswer(admin.CheckReady(),
                      is_verbose ? fmt::format(R"({{"version":"{}"}})", kInfluxVersion) : "");
}

StatusOr<HttpResponse> HandleInfluxHealth(const AdminService& admin,
                                          const HttpRequest& /*request*/) {
  const Status ready = admin.CheckReady();
  // Some clients compare the name and the message with InfluxDB's.
  std::string message;
  AppendString(message, ready.ok() ? "ready for queries and writes" : MessageOf(ready));
  HttpResponse response = InfluxAnswer(
      OkStatus(),
      fmt::format(R"({{"name":"influxdb","message":{},"status":"{}","checks":[],"version":"{}"}})",
                  message, ready.ok() ? "pass" : "fail", kInfluxVersion));
  if (!ready.ok()) response.status = HttpStatusOf(ready);
  return response;
}

StatusOr<HttpResponse> HandleInfluxQuery(const HttpRequest& request) {
  SB_ASSIGN_OR_RETURN(const Parameters parameters, Parameters::Of(request));
  const std::string_view text = parameters.Text("q");
  const std::string_view database = parameters.Text("db");
  if (std::max(text.size(), database.size()) > kMaxInfluxQueryBytes)
    return InfluxAnswer(Invalid("q and db may each have {} bytes", kMaxInfluxQueryBytes));
  std::vector<std::string> results;
  for (const std::string& statement : InfluxStatementsOf(text)) {
    const StatusOr<std::string> result = InfluxResultOf(statement, database);
    if (!result.ok()) return InfluxAnswer(result.status());
    results.push_back(fmt::format(R"({{"statement_id":{}{}}})", results.size(), *result));
  }
  if (results.empty()) return InfluxAnswer(Invalid("the parameter q has no statement"));
  return InfluxAnswer(OkStatus(), fmt::format(R"({{"results":[{}]}})", fmt::join(results, ",")));
}

}  // namespace silverback::server
