#include "silverback/server/cluster/broker.h"

#include <absl/functional/function_ref.h>
#include <nats/nats.h>

#include <algorithm>
#include <cstdlib>
#include <set>

#include "silverback/base/mutex.h"

namespace silverback::server::cluster {
namespace {

template <typename T, void (*kDestroy)(T*)>
class Owned {
 public:
  Owned() = default;
  Owned(const Owned&) = delete;
  ~Owned() {
    if (object_ != nullptr) kDestroy(object_);
  }

  T** out() { return &object_; }
  T* get() const { return object_; }
  T* operator->() const { return object_; }

 private:
  T* object_ = nullptr;
};

using OwnedMessage = Owned<natsMsg, natsMsg_Destroy>;
using OwnedInfo = Owned<jsStreamInfo, jsStreamInfo_Destroy>;

// Returns libnats's last error text, without the file and line that it starts with.
std::string CauseOf(natsStatus status) {
  natsStatus last = NATS_OK;
  const char* const detail = nats_GetLastError(&last);
  std::string_view text = detail != nullptr && last == status ? detail : "";
  if (text.starts_with('(')) text.remove_prefix(std::min(text.find("): ") + 3, text.size()));
  return std::string(text.empty() ? natsStatus_GetText(status) : text);
}

// From 2.11, a broker fails a compare-and-swap with this code while another write to the key is
// still being replicated. libnats has no name for it.
constexpr int kWrongLastSequenceInFlight = 10164;

Status FromNats(natsStatus status, jsErrCode code = {}) {
  if (status == NATS_OK) return OkStatus();
  if (code == JSStreamNotFoundErr) return Error(StatusCode::kNotFound, "there is no such stream");
  if (code == JSNoMessageFoundErr)
    return Error(StatusCode::kOutOfRange, "there is no such message");
  if (code == JSStreamWrongLastSequenceErr || static_cast<int>(code) == kWrongLastSequenceInFlight)
    return Error(StatusCode::kAborted, "another node wrote first");
  if (code == JSStreamNameExistErr) return Error(StatusCode::kAlreadyExists, "the stream exists");
  if (code == JSInsufficientResourcesErr || code == JSAccountResourcesExceededErr)
    return Error(StatusCode::kResourceExhausted,
                 "the brokers' store is full; give them room, or purge the shards' streams");
  if (code == JSClusterNoPeersErr) {
    return Error(StatusCode::kUnavailable,
                 "a new stream needs three brokers that see each other and have room ({}); if "
                 "there are, restart them one by one",
                 CauseOf(status));
  }
  if (status == NATS_NO_RESPONDERS || status == NATS_TIMEOUT) {
    return Error(StatusCode::kUnavailable,
                 "JetStream does not answer: the brokers may lack a leader{}",
                 status == NATS_TIMEOUT ? "" : ", or run without --jetstream");
  }
  return Error(StatusCode::kUnavailable, "NATS: {}", CauseOf(status));
}

Status FromConnect(natsStatus status) {
  if (status == NATS_OK) return OkStatus();
  const std::string cause = status == NATS_NO_SERVER ? "it takes no connection" : CauseOf(status);
  const bool is_refusal =
      status == NATS_CONNECTION_AUTH_FAILED || status == NATS_SECURE_CONNECTION_WANTED ||
      (status == NATS_SSL_ERROR && cause.find("certificate") != std::string::npos);
  return {is_refusal ? StatusCode::kPermissionDenied : StatusCode::kUnavailable, cause};
}

std::string DataOf(const OwnedMessage& message) {
  const auto size = static_cast<size_t>(natsMsg_GetDataLength(message.get()));
  return size == 0 ? "" : std::string(natsMsg_GetData(message.get()), size);
}

// A bucket is a stream with a subject for each key. It is read as one here, because the key-value
// calls of libnats may be answered by a replica that is behind.
std::string StreamOfBucket(const std::string& bucket) { return "KV_" + bucket; }
std::string SubjectOfKey(const std::string& bucket, std::string_view key) {
  return fmt::format("$KV.{}.{}", bucket, key);
}

class NatsSubscription final : public Subscription {
 public:
  Status Open(natsConnection* connection, const std::string& subject) {
    constexpr int kMaxMessages = 16'384;
    constexpr int kMaxBytes = 4 << 20;
    SB_RETURN_IF_ERROR(
        FromNats(natsConnection_SubscribeSync(subscription_.out(), connection, subject.c_str())));
    return FromNats(
        natsSubscription_SetPendingLimits(subscription_.get(), kMaxMessages, kMaxBytes));
  }

  StatusOr<std::optional<BrokerMessage>> Next(Milliseconds wait) override {
    OwnedMessage message;
    const natsStatus status =
        natsSubscription_NextMsg(message.out(), subscription_.get(), wait.count());
    if (status == NATS_TIMEOUT || status == NATS_SLOW_CONSUMER) return std::nullopt;
    SB_RETURN_IF_ERROR(FromNats(status));
    const char* sequence = nullptr;
    if (natsMsgHeader_Get(message.get(), "Nats-Sequence", &sequence) != NATS_OK) sequence = "0";
    return BrokerMessage{std::strtoull(sequence, nullptr, 10), DataOf(message)};
  }

 private:
  Owned<natsSubscription, natsSubscription_Destroy> subscription_;
};

using OwnedOptions = Owned<natsOptions, natsOptions_Destroy>;

Status SetTls(const BrokerOptions& access, natsOptions* options) {
  natsStatus status = natsOptions_SetSecure(options, true);
  if (status == NATS_OK && !access.authority_file.empty())
    status = natsOptions_LoadCATrustedCertificates(options, access.authority_file.c_str());
  if (status == NATS_OK && !access.certificate_file.empty()) {
    status = natsOptions_LoadCertificatesChain(options, access.certificate_file.c_str(),
                                               access.key_file.c_str());
  }
  return status == NATS_OK ? OkStatus() : Invalid("{}", CauseOf(status));
}

Status SetOptions(const std::string& url, const BrokerOptions& access, OwnedOptions& owned) {
  SB_RETURN_IF_ERROR(FromNats(natsOptions_Create(owned.out())));
  natsOptions* const options = owned.get();
  // The default handler would print that a subscription overflowed. That is harmless, because a
  // follower reads dropped entries from the stream.
  const auto ignore = [](natsConnection*, natsSubscription*, natsStatus, void*) {};
  for (const natsStatus status :
       {natsOptions_SetURL(options, url.c_str()),
        natsOptions_SetName(options, access.client_name.c_str()),
        natsOptions_SetAllowReconnect(options, false),
        natsOptions_SetTimeout(options, kBrokerRequestTimeout.count()),
        natsOptions_SetPingInterval(options, 1000), natsOptions_SetMaxPingsOut(options, 3),
        natsOptions_SetWriteDeadline(options, 2 * kBrokerRequestTimeout.count()),
        natsOptions_SetSendAsap(options, true),
        natsOptions_SetErrorHandler(options, ignore, nullptr)}) {
    SB_RETURN_IF_ERROR(FromNats(status));
  }
  return url.starts_with("tls://") ? SetTls(access, options) : OkStatus();
}

class NatsBroker final : public Broker {
 public:
  ~NatsBroker() override { natsConnection_Close(connection_.get()); }

  Status Open(const std::string& url, const BrokerOptions& access) {
    OwnedOptions options;
    SB_RETURN_IF_ERROR(SetOptions(url, access, options));
    SB_RETURN_IF_ERROR(FromConnect(natsConnection_Connect(connection_.out(), options.get())));
    if (const int64_t max_payload = natsConnection_GetMaxPayload(connection_.get());
        max_payload < 1'000'000)
      return Invalid("its max_payload is {} bytes, and must be 1 MB or more", max_payload);
    jsOptions js_options{};
    js_options.Wait = kBrokerRequestTimeout.count();
    SB_RETURN_IF_ERROR(
        FromNats(natsConnection_JetStream(js_.out(), connection_.get(), &js_options)));
    return receipts_.Open(connection_.get(), access.receipt_subject);
  }

  void Close() override { natsConnection_Close(connection_.get()); }
  bool is_closed() const override { return natsConnection_IsClosed(connection_.get()); }

  Status Send(const std::string& subject, std::string_view data) override {
    return FromNats(natsConnection_Publish(connection_.get(), subject.c_str(), data.data(),
                                           static_cast<int>(data.size())));
  }

  StatusOr<std::unique_ptr<Subscription>> Subscribe(const std::string& subject) override {
    auto subscription = std::make_unique<NatsSubscription>();
    SB_RETURN_IF_ERROR(subscription->Open(connection_.get(), subject));
    return subscription;
  }

  Subscription& receipts() override { return receipts_; }

  Status CreateStream(const StreamNames& names) override {
    const char* subject = names.entries.c_str();
    jsRePublish feed{subject, names.feed.c_str(), /*HeadersOnly=*/false};
    jsStreamConfig config;
    jsStreamConfig_Init(&config);
    config.Name = names.stream.c_str();
    config.Subjects = &subject;
    config.SubjectsLen = 1;
    config.RePublish = &feed;
    return AddStream(config);
  }

  Status DeleteStream(const std::string& stream) override {
    const Status status = Call(
        [&](jsErrCode* code) { return js_DeleteStream(js_.get(), stream.c_str(), nullptr, code); });
    return absl::IsNotFound(status) ? OkStatus() : status;
  }

  StatusOr<uint64_t> Append(const std::string& subject, std::string_view data) override {
    return Publish(subject, data, {});
  }

  StatusOr<BrokerMessage> Read(const std::string& stream, uint64_t sequence) override {
    OwnedMessage message;
    SB_RETURN_IF_ERROR(Call([&](jsErrCode* code) {
      return js_GetMsg(message.out(), js_.get(), stream.c_str(), sequence, nullptr, code);
    }));
    return BrokerMessage{sequence, DataOf(message)};
  }

  StatusOr<StreamState> GetStreamState(const std::string& stream) override {
    OwnedInfo info;
    SB_RETURN_IF_ERROR(GetInfo(stream, {}, info));
    return StreamState{std::max<uint64_t>(info->State.FirstSeq, 1), info->State.LastSeq};
  }

  Status TrimBelow(const std::string& stream, uint64_t sequence) override {
    // Nothing lies below 1, and a broker would take such a bound to mean "purge everything".
    if (sequence <= 1) return OkStatus();
    jsOptions options{};
    options.Stream.Purge.Sequence = sequence;
    return Call(
        [&](jsErrCode* code) { return js_PurgeStream(js_.get(), stream.c_str(), &options, code); });
  }

  // The stream is configured as by `nats kv add`, except that it allows deleting a message, so that
  // a key can be erased without a purge.
  Status CreateBucket(const std::string& bucket) override {
    {
      const MutexLock lock(mutex_);
      written_buckets_.erase(bucket);
    }
    const std::string stream = StreamOfBucket(bucket);
    const std::string keys = SubjectOfKey(bucket, ">");
    const char* subject = keys.c_str();
    jsStreamConfig config;
    jsStreamConfig_Init(&config);
    config.Name = stream.c_str();
    config.Subjects = &subject;
    config.SubjectsLen = 1;
    config.MaxMsgsPerSubject = 1;
    config.Discard = js_DiscardNew;
    config.AllowRollup = true;

    return AddStream(config);
  }

  StatusOr<std::vector<std::string>> Keys(const std::string& bucket) override {
    SB_RETURN_IF_ERROR(CheckWasWritten(bucket));
    jsOptions options{};
    options.Stream.Info.SubjectsFilter = ">";
    OwnedInfo info;
    SB_RETURN_IF_ERROR(GetInfo(StreamOfBucket(bucket), options, info));
    const jsStreamStateSubjects* const subjects = info->State.Subjects;
    std::vector<std::string> keys(subjects == nullptr ? 0 : subjects->Count);
    for (size_t i = 0; i < keys.size(); ++i)
      keys[i] = subjects->List[i].Subject + SubjectOfKey(bucket, "").size();
    return keys;
  }

  StatusOr<BrokerMessage> Get(const std::string& bucket, std::string_view key) override {
    SB_RETURN_IF_ERROR(CheckWasWritten(bucket));
    OwnedMessage message;
    SB_RETURN_IF_ERROR(Call([&](jsErrCode* code) {
      return js_GetLastMsg(message.out(), js_.get(), StreamOfBucket(bucket).c_str(),
                           SubjectOfKey(bucket, key).c_str(), nullptr, code);
    }));
    return BrokerMessage{natsMsg_GetSequence(message.get()), DataOf(message)};
  }

  Status Put(const std::string& bucket, std::string_view key, std::string_view data,
             std::optional<uint64_t> revision) override {
    jsPubOptions options{};
    options.ExpectLastSubjectSeq = revision.value_or(0);
    options.ExpectNoMessage = revision == 0;
    const Status status = Publish(SubjectOfKey(bucket, key), data, options).status();
    return absl::IsFailedPrecondition(status) ? absl::UnavailableError(status.message()) : status;
  }

  Status Erase(const std::string& bucket, uint64_t revision) override {
    return Call([&](jsErrCode* code) {
      return js_DeleteMsg(js_.get(), StreamOfBucket(bucket).c_str(), revision, nullptr, code);
    });
  }

 private:
  static Status Call(absl::FunctionRef<natsStatus(jsErrCode*)> call) {
    jsErrCode code{};
    const natsStatus status = call(&code);
    return FromNats(status, code);
  }

  // nats-server 2.9 crashes if a stream is read while it is being created, which nodes that start
  // together would do. Asking for the stream's state is safe, so reads wait until it has a message.
  Status CheckWasWritten(const std::string& bucket) {
    if (const MutexLock lock(mutex_); written_buckets_.contains(bucket)) return OkStatus();
    SB_ASSIGN_OR_RETURN(const StreamState extent, GetStreamState(StreamOfBucket(bucket)));
    if (extent.last == 0) return FromNats(NATS_NOT_FOUND, JSNoMessageFoundErr);
    const MutexLock lock(mutex_);
    written_buckets_.insert(bucket);
    return OkStatus();
  }

  // Replicates the stream on three brokers, or on one if NATS is not clustered.
  Status AddStream(jsStreamConfig& config) {
    jsOptions options{};
    options.Wait = kBrokerElectionTimeout.count();
    jsErrCode code{};
    config.Replicas = 3;
    natsStatus status = js_AddStream(nullptr, js_.get(), &config, &options, &code);
    if (code == JSStreamReplicasNotSupportedErr) {
      config.Replicas = 1;
      status = js_AddStream(nullptr, js_.get(), &config, &options, &code);
    }
    const Status result = FromNats(status, code);
    return absl::IsAlreadyExists(result) ? OkStatus() : result;
  }

  StatusOr<uint64_t> Publish(const std::string& subject, std::string_view data,
                             jsPubOptions options) {
    options.MaxWait = 3 * kBrokerRequestTimeout.count() / 2;
    Owned<jsPubAck, jsPubAck_Destroy> ack;
    jsErrCode code{};
    const natsStatus status = js_Publish(ack.out(), js_.get(), subject.c_str(), data.data(),
                                         static_cast<int>(data.size()), &options, &code);
    if (status == NATS_NO_RESPONDERS)
      return Error(StatusCode::kFailedPrecondition, "its stream has no leader, or is gone");
    SB_RETURN_IF_ERROR(FromNats(status, code));
    return ack->Sequence;
  }

  Status GetInfo(const std::string& stream, jsOptions options, OwnedInfo& info) {
    SB_RETURN_IF_ERROR(Call([&](jsErrCode* code) {
      return js_GetStreamInfo(info.out(), js_.get(), stream.c_str(), &options, code);
    }));
    // A broker that is cut off from the leader answers from its own state, which may be stale.
    const jsClusterInfo* const group = info->Cluster;
    if (group != nullptr && group->ReplicasLen > 0 &&
        (group->Leader == nullptr || *group->Leader == 0))
      return FromNats(NATS_TIMEOUT);
    return OkStatus();
  }

  Owned<natsConnection, natsConnection_Destroy> connection_;
  Owned<jsCtx, jsCtx_Destroy> js_;
  NatsSubscription receipts_;
  Mutex mutex_;
  std::set<std::string> written_buckets_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

StatusOr<std::shared_ptr<Broker>> Broker::Connect(const std::string& url,
                                                  const BrokerOptions& access) {
  // By default libnats spins on its locks, which only takes the core from the thread that holds
  // them.
  static const natsStatus kOpened = nats_Open(/*lockSpinCount=*/0);
  SB_RETURN_IF_ERROR(FromNats(kOpened));
  auto broker = std::make_shared<NatsBroker>();
  SB_RETURN_IF_ERROR(broker->Open(url, access));
  return broker;
}

}  // namespace silverback::server::cluster
