// One connection to one NATS broker. Only broker.cc includes libnats.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "silverback/base/status.h"
#include "silverback/server/cluster/names.h"
#include "silverback/server/cluster/timing.h"

namespace silverback::server::cluster {

// The largest entry that a node appends to a stream. It leaves a margin under NATS's default
// max_payload of 1 MiB.
inline constexpr size_t kMaxEntryBytes = size_t{768} << 10;

struct BrokerOptions {
  std::string client_name;
  std::string receipt_subject;
  // These files are used for tls:// brokers. Each path may be empty.
  std::string authority_file;
  std::string certificate_file;
  std::string key_file;
};

// A message with its sequence in a stream, or a value with its revision in a bucket.
struct BrokerMessage {
  uint64_t sequence = 0;
  std::string data;
};

// The first and last sequence that a stream holds. If it is empty, `first` is past `last`.
struct StreamState {
  uint64_t first = 1;
  uint64_t last = 0;
};

class Subscription {
 public:
  virtual ~Subscription() = default;
  // Returns nullopt if no message comes in time, and an error once the connection is closed.
  // Messages that arrive faster than they are read are dropped.
  virtual StatusOr<std::optional<BrokerMessage>> Next(Milliseconds wait) = 0;
};

// A Broker never reconnects, and so buffers nothing for later; BrokerConnector replaces a closed
// one. Reads are answered by the stream's leader. Thread-safe.
//
// A missing stream or bucket is NotFound, a missing message OutOfRange, a full store
// ResourceExhausted, and any failure to get an answer Unavailable.
class Broker {
 public:
  // Returns PermissionDenied if either side rejects the other's credentials, and InvalidArgument if
  // a TLS file is unusable or the broker's max_payload is too small.
  static StatusOr<std::shared_ptr<Broker>> Connect(const std::string& url,
                                                   const BrokerOptions& access);
  virtual ~Broker() = default;

  // Closes the connection, which ends the calls in progress.
  virtual void Close() = 0;
  virtual bool is_closed() const = 0;

  // Publishes without JetStream, so the message is neither stored nor acknowledged.
  virtual Status Send(const std::string& subject, std::string_view data) = 0;
  // The subscription must not outlive the broker.
  virtual StatusOr<std::unique_ptr<Subscription>> Subscribe(const std::string& subject) = 0;
  virtual Subscription& receipts() = 0;

  // Creating what exists, and deleting what does not, is no error.
  virtual Status CreateStream(const StreamNames& names) = 0;
  virtual Status DeleteStream(const std::string& stream) = 0;
  // Returns the message's sequence. FailedPrecondition is the only error after which it is certain
  // that no stream has stored the message.
  virtual StatusOr<uint64_t> Append(const std::string& subject, std::string_view data) = 0;
  virtual StatusOr<BrokerMessage> Read(const std::string& stream, uint64_t sequence) = 0;
  virtual StatusOr<StreamState> GetStreamState(const std::string& stream) = 0;
  // Purges the messages below `sequence`. After a crash, nats-server 2.9 may replay this as a purge
  // of everything that the stream held at the time.
  virtual Status TrimBelow(const std::string& stream, uint64_t sequence) = 0;

  virtual Status CreateBucket(const std::string& bucket) = 0;
  virtual StatusOr<std::vector<std::string>> Keys(const std::string& bucket) = 0;
  virtual StatusOr<BrokerMessage> Get(const std::string& bucket, std::string_view key) = 0;
  // If `revision` is given, this is a compare-and-swap, which returns Aborted unless the key is at
  // that revision. Revision 0 means that the key does not exist.
  virtual Status Put(const std::string& bucket, std::string_view key, std::string_view data,
                     std::optional<uint64_t> revision) = 0;
  // Erases the key whose current revision is `revision`. Fails if the key has been written since.
  virtual Status Erase(const std::string& bucket, uint64_t revision) = 0;
};

}  // namespace silverback::server::cluster
