// RPCs as their handlers see them: messages in and out, without gRPC's own types.
#pragma once

#include <google/protobuf/message.h>

#include <functional>
#include <memory>
#include <set>
#include <string>

#include "silverback/base/interrupt.h"
#include "silverback/base/status.h"
#include "silverback/server/backend.h"

namespace silverback::server {

struct CallContext {
  Backend& backend;
  DataStore& store;
  // Gives an error once the client has cancelled, or its deadline has passed.
  Interrupt interrupt;
};

// Fills the next response of a server stream, or returns false at its end. It is called only when
// the previous response has been sent, so a slow client holds neither a thread nor much memory.
template <typename Response>
using Producer = std::function<StatusOr<bool>(Response&)>;

// Adds the caveats that are not among the `told`, and tells whether there were any.
template <typename Response>
bool AddCaveats(const Querier& reading, std::set<std::string>& told, Response& response) {
  const Caveats caveats = reading.caveats();
  const size_t told_before = told.size();
  for (const std::string& text : caveats.warnings) {
    if (told.insert(text).second) response.add_warnings(text);
  }
  if constexpr (requires { response.set_partial(true); }) response.set_partial(caveats.is_partial);
  return told.size() > told_before;
}

template <typename Response>
void AddCaveats(const Querier& reading, Response& response) {
  std::set<std::string> told;
  AddCaveats(reading, told, response);
}

// Answers each request of a two-way stream with one response.
template <typename Request, typename Response>
using Responder = std::function<Status(const Request&, Response&)>;

}  // namespace silverback::server
