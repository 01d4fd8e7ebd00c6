// Bounds on what one client can make the server hold. docs/operations.md lists them.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>

namespace silverback::server {

// The first limit is on a gRPC message or an HTTP body as sent, and the second on it once
// decompressed. The functions below lower both to an eighth of the memory limit.
inline constexpr size_t kMaxRequestBytes = size_t{32} << 20;
inline constexpr size_t kMaxDecompressedBytes = size_t{128} << 20;
constexpr size_t MaxRequestBytes(uint64_t memory_limit) {
  return std::min<uint64_t>(kMaxRequestBytes, memory_limit / 8);
}
constexpr size_t MaxDecompressedBytes(uint64_t memory_limit) {
  return std::min<uint64_t>(kMaxDecompressedBytes, memory_limit / 8);
}

inline constexpr size_t kMaxHttpHeaderBytes = size_t{1} << 20;
inline constexpr size_t kMaxSamplesPerRequest = 2'000'000;
inline constexpr size_t kMaxLabelBytesPerRequest = size_t{256} << 20;
inline constexpr size_t kMaxGraphiteLineBytes = size_t{64} * 1024;
inline constexpr size_t kMaxMetadataPerRequest = 50'000;
inline constexpr size_t kMaxMetadataBytes = size_t{32} << 20;
inline constexpr int kMaxCallsPerConnection = 1000;

constexpr size_t MaxMetadataBytes(uint64_t memory_limit) {
  return std::min<uint64_t>(kMaxMetadataBytes, memory_limit / 8);
}
constexpr size_t MaxExemplarBytes(uint64_t memory_limit) { return memory_limit / 16; }

// How long a stopping server lets requests finish.
inline constexpr std::chrono::seconds kDrainTimeout{5};

}  // namespace silverback::server
