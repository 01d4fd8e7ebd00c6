// The JSON of Prometheus's API, written straight into the reply.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "silverback/query/promql/engine.h"
#include "silverback/server/http/message.h"
#include "silverback/server/http/parameters.h"
#include "silverback/server/services/query_service.h"

namespace silverback::server {

// One request to the JSON API. Its handler appends the value of "data" to `out`.
struct ApiCall {
  const HttpRequest& request;
  const Parameters& parameters;
  // The request's context, with the parameters `timeout` and `partial_response`.
  RequestContext context;
  std::string& out;
  query::Annotations annotations = {};
  // The envelope reports the warnings of this session, if OpenSession has set it.
  std::shared_ptr<const QuerySession> session = nullptr;

  StatusOr<const QuerySession*> OpenSession(QueryService& queries) {
    SB_ASSIGN_OR_RETURN(session, queries.Open(context));
    return session.get();
  }
};

using ApiHandler = std::function<Status(ApiCall&)>;

// Puts the handler's data, or its error, in the API's envelope. While the server is starting, it
// answers 503 without calling the handler.
HttpResponse AnswerInJson(const Lifecycle& lifecycle, const ApiHandler& handler,
                          const HttpRequest& request);

// Cuts `entries` to `limit`, with a warning if that loses any.
template <typename Entry>
void Truncate(size_t limit, std::vector<Entry>& entries, query::Annotations& annotations) {
  if (entries.size() <= limit) return;
  entries.resize(limit);
  annotations.warnings.insert("results truncated due to limit");
}

// `append(entry)` writes one element.
template <typename Entries, typename Append>
void AppendArray(std::string& out, const Entries& entries, const Append& append) {
  out += '[';
  for (bool first = true; const auto& entry : entries) {
    if (!std::exchange(first, false)) out += ',';
    append(entry);
  }
  out += ']';
}

// Appends a JSON string. If `text` is not UTF-8, as when an error quotes a request, its bytes
// beyond ASCII become question marks.
void AppendString(std::string& out, std::string_view text);
void AppendLabels(std::string& out, std::string_view key);
// `time_ms` is the time to give a result of type string.
Status AppendResult(std::string& out, const query::promql::Result& result, int64_t time_ms,
                    const Interrupt& interrupt);

}  // namespace silverback::server
