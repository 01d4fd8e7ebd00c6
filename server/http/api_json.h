// The JSON of Prometheus's API, written straight into the reply.
#pragma once

#include <string>
#include <string_view>

#include "silverback/query/promql/engine.h"
#include "silverback/server/http/message.h"
#include "silverback/server/http/parameters.h"

namespace silverback::server {

// One request while it is answered. Its handler appends the JSON of "data" to `out`.
struct ApiCall {
  Backend& backend;
  DataStore& store;
  const Querier& querier;
  const HttpRequest& request;
  const Parameters& parameters;
  const query::Resources& resources;
  // Gives an error once the time is up, or the client has gone.
  const Interrupt& check;
  std::string& out;
  query::Annotations notes = {};
};

using ApiHandler = Status (*)(ApiCall& call);

// Puts the handler's data, or its error, in the API's envelope.
HttpResponse AnswerInJson(ApiHandler handler, Backend& backend, const HttpRequest& request);

// Cuts `entries` to `limit`, with a warning if that loses any.
template <typename Entry>
void Truncate(size_t limit, std::vector<Entry>& entries, query::Annotations& notes) {
  if (entries.size() <= limit) return;
  entries.resize(limit);
  notes.warnings.insert("results truncated due to limit");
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

// Bytes that are not UTF-8, as a message may quote from a request, become question marks.
void AppendString(std::string& out, std::string_view text);
void AppendLabels(std::string& out, std::string_view key);
// `time_ms` is that of a string.
Status AppendResult(std::string& out, const query::promql::Result& result, int64_t time_ms,
                    const Interrupt& check);

}  // namespace silverback::server
