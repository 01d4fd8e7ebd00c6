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

// Of an entry. A broker takes messages of 1 MiB unless it is told otherwise.
inline constexpr size_t kMaxEntryBytes = size_t{768} << 10;

struct BrokerOptions {
  std::string client_name;
  std::string receipt_subject;
  // Paths, for tls:// brokers. Each may be empty.
  std::string authority_file;
  std::string certificate_file;
  std::string key_file;
};

// With its sequence in a stream, or its revision in a bucket.
struct BrokerMessage {
  uint64_t sequence = 0;
  std::string data;
};

// Of a stream. If it is empty, `first` is past `last`.
struct StreamState {
  uint64_t first = 1;
  uint64_t last = 0;
};

class Subscription {
 public:
  virtual ~Subscription() = default;
  // Nothing if none comes in time; an error once the connection is closed. Messages that come
  // faster than they are taken are dropped.
  virtual StatusOr<std::optional<BrokerMessage>> Next(Milliseconds wait) = 0;
};

// It does not outlive its connection, and so buffers nothing for later. A missing stream or bucket
// is NotFound, a missing message OutOfRange, a full store ResourceExhausted, and any failure to get
// an answer Unavailable. Reads are answered by a stream's leader. Thread-safe.
class Broker {
 public:
  // PermissionDenied if either side refuses the other, and InvalidArgument if a file is wrong.
  static StatusOr<std::shared_ptr<Broker>> Connect(const std::string& url,
                                                   const BrokerOptions& access);
  virtual ~Broker() = default;

  // Ends the calls in progress.
  virtual void Close() = 0;
  virtual bool is_closed() const = 0;

  virtual Status Send(const std::string& subject, std::string_view data) = 0;
  // It must not outlive the broker.
  virtual StatusOr<std::unique_ptr<Subscription>> Subscribe(const std::string& subject) = 0;
  virtual Subscription& receipts() = 0;

  // Creating what exists, and deleting what does not, is no error.
  virtual Status CreateStream(const StreamNames& names) = 0;
  virtual Status DeleteStream(const std::string& stream) = 0;
  // Returns the sequence. After FailedPrecondition it is certain that no stream took it.
  virtual StatusOr<uint64_t> Append(const std::string& subject, std::string_view data) = 0;
  virtual StatusOr<BrokerMessage> Read(const std::string& stream, uint64_t sequence) = 0;
  virtual StatusOr<StreamState> GetStreamState(const std::string& stream) = 0;
  // A broker of release 2.9 that crashes may replay this as a purge of all that the stream had at
  // the time.
  virtual Status TrimBelow(const std::string& stream, uint64_t sequence) = 0;

  virtual Status CreateBucket(const std::string& bucket) = 0;
  virtual StatusOr<std::vector<std::string>> Keys(const std::string& bucket) = 0;
  virtual StatusOr<BrokerMessage> Get(const std::string& bucket, std::string_view key) = 0;
  // Aborted if the key is not at the `revision` that is given, where 0 is none.
  virtual Status Put(const std::string& bucket, std::string_view key, std::string_view data,
                     std::optional<uint64_t> revision) = 0;
  // The key that is at `revision`. An error if none is any more.
  virtual Status Erase(const std::string& bucket, uint64_t revision) = 0;
};

}  // namespace silverback::server::cluster
