#include "silverback/server/grpc/reactors.h"

#include "silverback/base/executor.h"
#include "silverback/base/logging.h"
#include "silverback/base/periodic.h"
#include "silverback/server/http/compression.h"
#include "silverback/server/ingest/message_guard.h"

namespace silverback::server {
namespace {

using Serializer = grpc::SerializationTraits<google::protobuf::Message>;

std::string_view AuthorizationOf(const grpc::CallbackServerContext& context) {
  const auto found = context.client_metadata().find("authorization");
  return found == context.client_metadata().end()
             ? ""
             : std::string_view(found->second.data(), found->second.size());
}

grpc::Status ToGrpc(const Status& status) {
  // The message travels in a header, whose size clients limit.
  constexpr size_t kLongestMessage = 2000;
  if (!status.ok()) Log(Severity::kDebug, "gRPC call failed: {}", status.ToString());
  // gRPC says so of a message that is too large, and an OTLP exporter would repeat OUT_OF_RANGE.
  const StatusCode code =
      absl::IsOutOfRange(status) ? StatusCode::kResourceExhausted : status.code();
  return {static_cast<grpc::StatusCode>(code),
          std::string(MessageOf(status).substr(0, kLongestMessage))};
}

// No request starts as gzip or zlib does: with a malformed tag, or with field 15.
bool IsCompressed(const grpc::ByteBuffer& bytes) {
  std::vector<grpc::Slice> slices;
  if (!bytes.Dump(&slices).ok()) return false;
  const auto first = std::ranges::find_if(slices, &grpc::Slice::size);
  return first != slices.end() && (*first->begin() == 0x1f || *first->begin() == 0x78);
}

Status Inflate(grpc::ByteBuffer& bytes, const Admission& admission, QuotaReservation& work) {
  grpc::Slice packed;
  if (!bytes.DumpToSingleSlice(&packed).ok()) return Invalid("the request cannot be read");
  Bytes buffer;
  SB_ASSIGN_OR_RETURN(const ByteView plain,
                      Unpack(
                          AsText({packed.begin(), packed.size()}), formats::Gunzipped,
                          [&](size_t size) { return admission.ReserveWork(work, size); }, buffer));
  const grpc::Slice slice(plain.data(), plain.size());
  bytes = grpc::ByteBuffer(&slice, 1);
  return OkStatus();
}

}  // namespace

Status ParseMessage(grpc::ByteBuffer bytes, const Admission& admission, QuotaReservation& work,
                    google::protobuf::Message& message) {
  if (IsCompressed(bytes)) SB_RETURN_IF_ERROR(Inflate(bytes, admission, work));
  SB_RETURN_IF_ERROR(admission.ReserveWork(work, bytes.Length()));
  const size_t max_parts = MaxPartsWithin(admission.max_decompressed_bytes);
  if (grpc::Slice whole; bytes.Length() / 2 > max_parts && bytes.DumpToSingleSlice(&whole).ok()) {
    SB_RETURN_IF_ERROR(
        CheckPartCount({whole.begin(), whole.size()}, *message.GetDescriptor(), max_parts));
  }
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
  StreamCall(Reactors& owner, CallKind kind, grpc::CallbackServerContext* context,
             std::function<StatusOr<BytesProducer>()> open)
      : owner_(owner),
        pool_(owner.backend_.pool(kind.lane)),
        context_(context),
        place_(owner.Admit(kind, *context)) {
    if (!place_.ok()) {
      Finish(ToGrpc(place_.status()));
      return;
    }
    pool_.Post([this, open = std::move(open)] {
      StatusOr<BytesProducer> produce = open();
      if (!produce.ok()) return Finish(ToGrpc(produce.status()));
      produce_ = *std::move(produce);
      Step();
    });
  }

  void OnWriteDone(bool ok) override {
    owner_.NoteSending(context_, false);
    if (!ok) return Finish(grpc::Status::CANCELLED);
    pool_.Post([this] { Step(); });
  }

  void OnDone() override { delete this; }

 private:
  void Step() {
    const StatusOr<bool> produced = produce_(response_);
    if (!produced.value_or(false)) return Finish(ToGrpc(produced.status()));
    owner_.NoteSending(context_, true);
    StartWrite(&response_);
  }

  Reactors& owner_;
  Executor& pool_;
  grpc::CallbackServerContext* const context_;
  const StatusOr<std::shared_ptr<QuotaReservation>> place_;
  BytesProducer produce_;
  grpc::ByteBuffer response_;
};

class Reactors::ExchangeCall final : public ExchangeReactor {
 public:
  ExchangeCall(Reactors& owner, CallKind kind, grpc::CallbackServerContext* context,
               const Opener<BytesResponder>& open)
      : owner_(owner),
        pool_(owner.backend_.pool(kind.lane)),
        context_(context),
        role_(kind.role),
        place_(owner.Admit(kind, *context)) {
    const StatusOr<CallContext> call = place_.ok() ? owner.ContextOf(context) : place_.status();
    if (call.ok()) {
      respond_ = open(*call);
      AwaitRequest();
    } else {
      Finish(ToGrpc(call.status()));
    }
  }

  void OnReadDone(bool ok) override {
    // Whoever takes the call out of the idle set decides what becomes of it.
    if (const std::lock_guard lock(owner_.mutex_); owner_.idle_exchanges_.erase(this) == 0) return;
    if (!ok) return Finish(grpc::Status::OK);
    pool_.Post([this] {
      const Status status = respond_(request_, response_);
      request_.Clear();
      if (!status.ok()) return Finish(ToGrpc(status));
      owner_.NoteSending(context_, true);
      StartWrite(&response_);
    });
  }

  void OnWriteDone(bool ok) override {
    owner_.NoteSending(context_, false);
    if (!ok) return Finish(grpc::Status::CANCELLED);
    AwaitRequest();
  }

  void OnDone() override { delete this; }

 private:
  void AwaitRequest() {
    // A stream may outlive its token.
    Status ready = owner_.backend_.gate().Check(AuthorizationOf(*context_), role_);
    std::unique_lock lock(owner_.mutex_);
    ready.Update(owner_.backend_.availability());
    if (!ready.ok()) {
      lock.unlock();
      return Finish(ToGrpc(ready));
    }
    owner_.idle_exchanges_[this] = std::chrono::steady_clock::now();
    // Under the lock, so that it comes before any Finish. gRPC never runs a reaction inline.
    StartRead(&request_);
  }

  Reactors& owner_;
  Executor& pool_;
  grpc::CallbackServerContext* const context_;
  const Role role_;
  const StatusOr<std::shared_ptr<QuotaReservation>> place_;
  BytesResponder respond_;
  grpc::ByteBuffer request_;
  grpc::ByteBuffer response_;
};

StatusOr<CallContext> Reactors::ContextOf(const grpc::CallbackServerContext* context) {
  SB_ASSIGN_OR_RETURN(DataStore* const store, backend_.store());
  // gRPC cancels a call when its deadline passes, and tells the client which it was.
  const auto interrupt = [context] {
    return context->IsCancelled() ? absl::CancelledError("the call was cancelled") : OkStatus();
  };
  SB_RETURN_IF_ERROR(interrupt());
  return CallContext{backend_, *store, interrupt};
}

Reactors::Reactors(Backend& backend)
    : backend_(backend),
      watcher_(RunPeriodically(std::chrono::milliseconds(250), [this] { Watch(); })) {}

StatusOr<std::shared_ptr<QuotaReservation>> Reactors::Admit(
    CallKind kind, const grpc::CallbackServerContext& context) {
  if (context.client_metadata().contains("origin"))
    return Error(StatusCode::kPermissionDenied, "a web page may not use the gRPC port");
  SB_RETURN_IF_ERROR(backend_.gate().Check(AuthorizationOf(context), kind.role));
  Admission& admission = backend_.admission();
  auto place = std::make_shared<QuotaReservation>(kind.lane == Lane::kRead ? admission.queries
                                                                           : admission.calls);
  if (place->GrowTo(1)) return place;
  if (kind.lane == Lane::kRead) return admission.TooManyQueries();
  return Error(StatusCode::kUnavailable,
               "there are as many open calls as --max-connections allows");
}

Reactors::UnaryReactor* Reactors::StartUnary(CallKind kind, grpc::CallbackServerContext* context,
                                             Opener<Status> run) {
  UnaryReactor* reactor = context->DefaultReactor();
  StatusOr<std::shared_ptr<QuotaReservation>> place = Admit(kind, *context);
  if (!place.ok()) {
    reactor->Finish(ToGrpc(place.status()));
    return reactor;
  }
  backend_.pool(kind.lane).Post(
      [this, context, reactor, run = std::move(run), place = *std::move(place)] {
        const StatusOr<CallContext> call = ContextOf(context);
        const Status status = call.ok() ? run(*call) : call.status();
        place->Clear();
        reactor->Finish(ToGrpc(status));
      });
  return reactor;
}

Reactors::StreamReactor* Reactors::StartStream(CallKind kind, grpc::CallbackServerContext* context,
                                               Opener<StatusOr<BytesProducer>> open) {
  return new StreamCall(*this, kind, context,
                        [this, context, open = std::move(open)]() -> StatusOr<BytesProducer> {
                          SB_ASSIGN_OR_RETURN(const CallContext call, ContextOf(context));
                          return open(call);
                        });
}

Reactors::ExchangeReactor* Reactors::StartExchange(CallKind kind,
                                                   grpc::CallbackServerContext* context,
                                                   const Opener<BytesResponder>& open) {
  return new ExchangeCall(*this, kind, context, open);
}

void Reactors::EndExchangesIdleSince(Instant since, const Status& why) {
  std::vector<ExchangeCall*> idle;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [call, began] : idle_exchanges_) {
      if (began <= since) idle.push_back(call);
    }
    for (ExchangeCall* call : idle) idle_exchanges_.erase(call);
  }
  for (ExchangeCall* call : idle) call->Finish(ToGrpc(why));
}

void Reactors::NoteSending(grpc::CallbackServerContext* context, bool is_sending) {
  const std::lock_guard lock(mutex_);
  sending_.erase(context);
  if (is_sending) sending_[context] = std::chrono::steady_clock::now();
}

void Reactors::Watch() {
  const ClientLimits& limits = backend_.admission().limits;
  const Instant now = std::chrono::steady_clock::now();
  EndExchangesIdleSince(
      now - limits.idle_timeout,
      absl::UnavailableError("the stream was silent for --idle-timeout; open another"));
  const std::lock_guard lock(mutex_);
  for (const auto& [context, began] : sending_) {
    if (now - began > limits.transfer_timeout) context->TryCancel();
  }
}

}  // namespace silverback::server
