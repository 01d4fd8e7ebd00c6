// RPCs as their handlers see them: messages in and out, without gRPC's own types.
#pragma once

#include <google/protobuf/message.h>

#include <functional>
#include <memory>

#include "silverback/codecs/status.h"
#include "silverback/server/backend.h"
#include "silverback/storage/interrupt.h"

namespace silverback::server {

struct CallContext {
  Backend& backend;
  storage::Database& database;
  // Gives an error once the client has cancelled, or its deadline has passed.
  Interrupt interrupt;
};

// Fills the next response of a server stream, or returns false at its end. It is called only when
// the previous response has been sent, so a slow client holds neither a thread nor much memory.
template <typename Response>
using Producer = std::function<StatusOr<bool>(Response&)>;

// Answers each request of a two-way stream with one response.
template <typename Request, typename Response>
using Responder = std::function<Status(const Request&, Response&)>;

}  // namespace silverback::server
