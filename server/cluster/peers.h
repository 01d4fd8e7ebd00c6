#pragma once

#include <absl/functional/function_ref.h>

#include <map>
#include <memory>
#include <optional>
#include <stop_token>
#include <string>

#include "silverback/base/interrupt.h"
#include "silverback/base/mutex.h"
#include "silverback/server/cluster/timing.h"
#include "silverback/server/cluster/wire.h"

namespace grpc {
class Channel;
class ClientContext;
class Status;
}  // namespace grpc

namespace silverback::server::cluster {

// The TLS material for calls to other nodes, as PEM text. Each field may be empty.
struct PeerTls {
  std::string authority;  // If empty, the system's authorities are trusted.
  std::string certificate;
  std::string key;
};

// The gRPC client for calls to other nodes. Keepalive pings make a call fail within seconds if the
// node is gone, however long its timeout. Thread-safe.
class Peers {
 public:
  Peers(std::optional<PeerTls> tls, std::string token)
      : tls_(std::move(tls)), token_(std::move(token)) {}

  StatusOr<wire::AskResponse> Ask(const std::string& address, const wire::AskRequest& request,
                                  Milliseconds timeout, const Interrupt& interrupt);
  StatusOr<wire::AskNodeResponse> AskNode(const std::string& address,
                                          const wire::AskNodeRequest& request, Milliseconds timeout,
                                          const Interrupt& interrupt);
  Status CopyShard(const std::string& address, const wire::CopyShardRequest& request,
                   const std::stop_token& stop,
                   absl::FunctionRef<Status(const wire::CopyShardResponse&)> consume);

 private:
  using ChannelPtr = std::shared_ptr<grpc::Channel>;

  // Makes a unary call, which `start` begins on a stub.
  template <typename Response, typename Start>
  StatusOr<Response> Call(const std::string& address, Milliseconds timeout,
                          const Interrupt& interrupt, const Start& start);
  ChannelPtr ChannelTo(const std::string& address);
  void Authorize(grpc::ClientContext& context) const;
  static Status ToStatus(const std::string& address, const ChannelPtr& channel,
                         const grpc::Status& status);

  const std::optional<PeerTls> tls_;
  const std::string token_;
  Mutex mutex_;
  std::map<std::string, ChannelPtr> channels_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace silverback::server::cluster
