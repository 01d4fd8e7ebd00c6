#include "silverback/server/request_quotas.h"

#include <algorithm>
#include <thread>

#include "silverback/server/config/limits.h"
#include "silverback/server/event_log.h"

namespace silverback::server {

RequestQuotas::RequestQuotas(const Settings& settings)
    : limits(settings.clients),
      max_request_bytes(MaxRequestBytes(settings.storage.memory.limit)),
      max_decompressed_bytes(MaxDecompressedBytes(settings.storage.memory.limit)),
      http_connections(limits.connections),
      graphite_connections(limits.connections),
      grpc_calls(limits.connections),
      header_bytes(4 * kMaxHttpHeaderBytes),
      body_bytes(settings.storage.memory.limit / 8 + 2 * kMaxHttpHeaderBytes),
      decode_bytes(settings.storage.memory.limit / 4) {}

Status RequestQuotas::RefuseForMemory() {
  return LogTurnedAway(
      RequestKind::kUnparsed,
      absl::UnavailableError(
          "other requests hold the memory that --memory-limit leaves for them; try again"));
}

Status DecodeMemory::ReserveForBody(size_t bytes) {
  if (bytes > quotas_.max_decompressed_bytes) {
    return Error(StatusCode::kOutOfRange,
                 "the request has over {} bytes when decompressed; send smaller ones",
                 quotas_.max_decompressed_bytes);
  }
  body_bytes_ = bytes;
  return Reserve(bytes);
}

Status DecodeMemory::Reserve(size_t bytes) {
  constexpr size_t kMemoryPerByte = 5;
  constexpr std::chrono::milliseconds kPause(5);
  constexpr int kMaxPauses = 2000;
  // No request takes over 7/8 of the quota. Otherwise the largest would time out behind a long
  // query, which holds a little throughout.
  const uint64_t wanted = std::min(kMemoryPerByte * bytes, quotas_.decode_bytes.limit() / 8 * 7);
  for (int pauses = 0; pauses < kMaxPauses; ++pauses) {
    if (reservation_.GrowTo(wanted)) return OkStatus();
    // Two requests that each kept a part could wait for each other, so this one gives its part
    // back.
    reservation_.Clear();
    std::this_thread::sleep_for(kPause);
  }
  return RequestQuotas::RefuseForMemory();
}

}  // namespace silverback::server
