#include "silverback/server/cluster/peers.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include "silverback/peer/v1/peer.grpc.pb.h"

namespace silverback::server::cluster {

Peers::ChannelPtr Peers::ChannelTo(const std::string& address) {
  const MutexLock lock(mutex_);
  ChannelPtr& channel = channels_[address];
  if (channel && channel->GetState(false) != GRPC_CHANNEL_TRANSIENT_FAILURE) return channel;
  // A failed channel is replaced, because it would go on failing until its backoff ends, however
  // soon the node is back.
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  // In spite of its name, this sets how long an attempt to connect may take.
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, 2000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 1000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, static_cast<int>(kLivenessTimeout.count()));
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  channel = grpc::CreateCustomChannel(
      "dns:///" + address,
      tls_ ? grpc::SslCredentials({tls_->authority, tls_->key, tls_->certificate})
           : grpc::InsecureChannelCredentials(),
      arguments);
  return channel;
}

void Peers::Authorize(grpc::ClientContext& context) const {
  if (!token_.empty()) context.AddMetadata("authorization", "Bearer " + token_);
}

Status Peers::ToStatus(const std::string& address, const ChannelPtr& channel,
                       const grpc::Status& status) {
  if (status.ok()) return OkStatus();
  const auto code = static_cast<StatusCode>(status.error_code());
  const std::string& message = status.error_message();
  if (channel->GetState(false) == GRPC_CHANNEL_READY) return {code, message};
  // gRPC's messages nest, with the cause last.
  const size_t colon = message.rfind(": ");
  return Error(StatusCode::kUnavailable, "no answer at {} ({})", address,
               colon == std::string::npos ? message : message.substr(colon + 2));
}

template <typename Response, typename Start>
StatusOr<Response> Peers::Call(const std::string& address, Milliseconds timeout,
                               const Interrupt& interrupt, const Start& start) {
  const ChannelPtr channel = ChannelTo(address);
  grpc::ClientContext context;
  Authorize(context);
  context.set_deadline(std::chrono::system_clock::now() + timeout);
  grpc::CompletionQueue queue;
  Response response;
  grpc::Status status;
  const auto stub = wire::PeerService::NewStub(channel);
  const auto call = start(*stub, context, queue);
  call->Finish(&response, &status, &status);

  Status interrupted;
  void* tag = nullptr;
  bool ok = false;
  while (queue.AsyncNext(&tag, &ok, std::chrono::system_clock::now() + Milliseconds(100)) ==
         grpc::CompletionQueue::TIMEOUT) {
    interrupted.Update(interrupt());
    if (!interrupted.ok()) context.TryCancel();
  }
  queue.Shutdown();
  while (queue.Next(&tag, &ok)) {
  }
  SB_RETURN_IF_ERROR(interrupted);
  SB_RETURN_IF_ERROR(ToStatus(address, channel, status));
  return response;
}

StatusOr<wire::AskResponse> Peers::Ask(const std::string& address, const wire::AskRequest& request,
                                       Milliseconds timeout, const Interrupt& interrupt) {
  const auto start = [&](auto& stub, auto& context, auto& queue) {
    return stub.AsyncAsk(&context, request, &queue);
  };
  return Call<wire::AskResponse>(address, timeout, interrupt, start);
}

StatusOr<wire::AskNodeResponse> Peers::AskNode(const std::string& address,
                                               const wire::AskNodeRequest& request,
                                               Milliseconds timeout, const Interrupt& interrupt) {
  const auto start = [&](auto& stub, auto& context, auto& queue) {
    return stub.AsyncAskNode(&context, request, &queue);
  };
  return Call<wire::AskNodeResponse>(address, timeout, interrupt, start);
}

Status Peers::CopyShard(const std::string& address, const wire::CopyShardRequest& request,
                        const std::stop_token& stop,
                        absl::FunctionRef<Status(const wire::CopyShardResponse&)> consume) {
  const ChannelPtr channel = ChannelTo(address);
  grpc::ClientContext context;
  Authorize(context);
  const std::stop_callback cancel(stop, [&] { context.TryCancel(); });
  const auto stub = wire::PeerService::NewStub(channel);
  const auto stream = stub->CopyShard(&context, request);
  Status taken;
  for (wire::CopyShardResponse piece; taken.ok() && stream->Read(&piece);) taken = consume(piece);
  if (!taken.ok()) context.TryCancel();
  taken.Update(ToStatus(address, channel, stream->Finish()));
  return taken;
}

}  // namespace silverback::server::cluster
