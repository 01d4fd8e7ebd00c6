// RPCs as their handlers see them: messages in and out, without gRPC's own types.
#pragma once

#include <google/protobuf/message.h>

#include <functional>
#include <memory>
#include <set>
#include <string>

#include "silverback/base/status.h"
#include "silverback/server/services/query_session.h"

namespace silverback::server {

// Fills the next response of a server stream, or returns false at its end. It is called only when
// the previous response has been sent, so a slow client holds neither a thread nor much memory.
template <typename Response>
using Producer = std::function<StatusOr<bool>(Response&)>;

// Adds to `response` the session's warnings that are not yet in `sent`, and returns whether there
// were any.
template <typename Response>
bool AddWarnings(const QuerySession& session, std::set<std::string>& sent, Response& response) {
  const ReadWarnings warnings = session.warnings();
  const size_t sent_before = sent.size();
  for (const std::string& text : warnings.messages) {
    if (sent.insert(text).second) response.add_warnings(text);
  }
  if constexpr (requires { response.set_partial(true); }) response.set_partial(warnings.is_partial);
  return sent.size() > sent_before;
}

template <typename Response>
void AddWarnings(const QuerySession& session, Response& response) {
  std::set<std::string> sent;
  AddWarnings(session, sent, response);
}

// Answers each request of a two-way stream with one response.
template <typename Request, typename Response>
using Responder = std::function<Status(const Request&, Response&)>;

}  // namespace silverback::server
