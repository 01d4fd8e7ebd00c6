#include "silverback/server/grpc/reactors.h"

#include "silverback/storage/logging.h"

namespace silverback::server {
namespace {

using Serializer = grpc::SerializationTraits<google::protobuf::Message>;

grpc::Status ToGrpc(const Status& status) {
  // The message travels in a header, whose size clients limit.
  constexpr size_t kLongestMessage = 2000;
  if (!status.ok()) Log(Severity::kDebug, "gRPC call failed: {}", status.ToString());
  return {static_cast<grpc::StatusCode>(status.code()),
          std::string(MessageOf(status).substr(0, kLongestMessage))};
}

}  // namespace

Status ParseMessage(grpc::ByteBuffer bytes, google::protobuf::Message& message) {
  if (Serializer::Deserialize(&bytes, &message).ok()) return OkStatus();
  return Invalid("the request is not a {}: its bytes are malformed, or a string is not UTF-8",
                 message.GetTypeName());
}

Status SerializeMessage(const google::protobuf::Message& message, grpc::ByteBuffer& bytes) {
  bytes.Clear();
  bool owned = false;
  const grpc::Status status = Serializer::Serialize(message, &bytes, &owned);
  if (status.ok()) return OkStatus();
  return Error(StatusCode::kInternal, "cannot encode the response: {}", status.error_message());
}

class Reactors::StreamCall final : public StreamReactor {
 public:
  StreamCall(storage::WorkerPool& pool, std::function<StatusOr<BytesProducer>()> open)
      : pool_(pool) {
    pool_.Post([this, open = std::move(open)] {
      StatusOr<BytesProducer> produce = open();
      if (!produce.ok()) return Finish(ToGrpc(produce.status()));
      produce_ = *std::move(produce);
      Step();
    });
  }

  void OnWriteDone(bool ok) override {
    if (!ok) return Finish(grpc::Status::CANCELLED);
    pool_.Post([this] { Step(); });
  }

  void OnDone() override { delete this; }

 private:
  void Step() {
    const StatusOr<bool> produced = produce_(response_);
    if (produced.value_or(false)) return StartWrite(&response_);
    Finish(ToGrpc(produced.status()));
  }

  storage::WorkerPool& pool_;
  BytesProducer produce_;
  grpc::ByteBuffer response_;
};

class Reactors::ExchangeCall final : public ExchangeReactor {
 public:
  ExchangeCall(Reactors& owner, storage::WorkerPool& pool, StatusOr<BytesResponder> respond)
      : owner_(owner), pool_(pool) {
    if (respond.ok()) {
      respond_ = *std::move(respond);
      AwaitRequest();
    } else {
      Finish(ToGrpc(respond.status()));
    }
  }

  void OnReadDone(bool ok) override {
    // Whoever takes the call out of the idle set decides what becomes of it.
    if (const std::lock_guard lock(owner_.mutex_); owner_.idle_exchanges_.erase(this) == 0) return;
    if (!ok) return Finish(grpc::Status::OK);
    pool_.Post([this] {
      const Status status = respond_(request_, response_);
      if (!status.ok()) return Finish(ToGrpc(status));
      StartWrite(&response_);
    });
  }

  void OnWriteDone(bool ok) override {
    if (!ok) return Finish(grpc::Status::CANCELLED);
    AwaitRequest();
  }

  void OnDone() override { delete this; }

 private:
  void AwaitRequest() {
    std::unique_lock lock(owner_.mutex_);
    if (const Status ready = owner_.backend_.readiness(); !ready.ok()) {
      lock.unlock();
      return Finish(ToGrpc(ready));
    }
    owner_.idle_exchanges_.insert(this);
    // Under the lock, so that it comes before any Finish. gRPC never runs a reaction inline.
    StartRead(&request_);
  }

  Reactors& owner_;
  storage::WorkerPool& pool_;
  BytesResponder respond_;
  grpc::ByteBuffer request_;
  grpc::ByteBuffer response_;
};

StatusOr<CallContext> Reactors::ContextOf(const grpc::CallbackServerContext* context) {
  SB_ASSIGN_OR_RETURN(storage::Database* const database, backend_.database());
  // gRPC cancels a call when its deadline passes, and tells the client which it was.
  const auto interrupt = [context] {
    return context->IsCancelled() ? absl::CancelledError("the call was cancelled") : OkStatus();
  };
  SB_RETURN_IF_ERROR(interrupt());
  return CallContext{backend_, *database, interrupt};
}

Reactors::UnaryReactor* Reactors::StartUnary(Lane lane, grpc::CallbackServerContext* context,
                                             Opener<Status> run) {
  UnaryReactor* reactor = context->DefaultReactor();
  backend_.pool(lane).Post([this, context, reactor, run = std::move(run)] {
    const StatusOr<CallContext> call = ContextOf(context);
    reactor->Finish(ToGrpc(call.ok() ? run(*call) : call.status()));
  });
  return reactor;
}

Reactors::StreamReactor* Reactors::StartStream(Lane lane, grpc::CallbackServerContext* context,
                                               Opener<StatusOr<BytesProducer>> open) {
  return new StreamCall(backend_.pool(lane),
                        [this, context, open = std::move(open)]() -> StatusOr<BytesProducer> {
                          SB_ASSIGN_OR_RETURN(const CallContext call, ContextOf(context));
                          return open(call);
                        });
}

Reactors::ExchangeReactor* Reactors::StartExchange(Lane lane, grpc::CallbackServerContext* context,
                                                   const Opener<BytesResponder>& open) {
  const StatusOr<CallContext> call = ContextOf(context);
  return new ExchangeCall(*this, backend_.pool(lane),
                          call.ok() ? StatusOr<BytesResponder>(open(*call)) : call.status());
}

void Reactors::EndIdleExchanges() {
  std::set<ExchangeCall*> idle;
  {
    const std::lock_guard lock(mutex_);
    idle.swap(idle_exchanges_);
  }
  for (ExchangeCall* call : idle) call->Finish(ToGrpc(backend_.readiness()));
}

}  // namespace silverback::server
