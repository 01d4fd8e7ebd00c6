#include "silverback/server/cluster/replication/sample_packing.h"

#include <zstd.h>

#include <memory>

#include "silverback/storage/log/logged_samples.h"
#include "silverback/storage/series/series_key.h"

namespace silverback::server::cluster {
namespace {

// A piece ends once it has this many bytes, before compression.
constexpr size_t kTargetPieceBytes = size_t{256} << 10;
// The limit when reading. No piece that PackSamples writes comes near it.
constexpr size_t kMaxPieceBytes = size_t{4} << 20;

StatusOr<std::string> Compressed(ByteView plain) {
  thread_local const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> context(ZSTD_createCCtx(),
                                                                                ZSTD_freeCCtx);
  std::string packed(ZSTD_compressBound(plain.size()), 0);
  const size_t size =
      ZSTD_compressCCtx(context.get(), packed.data(), packed.size(), plain.data(), plain.size(), 1);
  if (ZSTD_isError(size) != 0)
    return Error(StatusCode::kInternal, "zstd: {}", ZSTD_getErrorName(size));
  packed.resize(size);
  packed.shrink_to_fit();
  return packed;
}

Status Decompress(std::string_view packed, Bytes& plain) {
  thread_local const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> context(ZSTD_createDCtx(),
                                                                                ZSTD_freeDCtx);
  const uint64_t size = ZSTD_getFrameContentSize(packed.data(), packed.size());
  if (size <= kMaxPieceBytes) {
    plain.resize(size);
    if (ZSTD_decompressDCtx(context.get(), plain.data(), size, packed.data(), packed.size()) ==
        size)
      return OkStatus();
  }
  return Corrupt("the samples are not in a zstd frame");
}

}  // namespace

StatusOr<std::vector<std::string>> PackSamples(const storage::WriteBatch& batch,
                                               std::span<const uint32_t> picked) {
  thread_local Bytes samples(kTargetPieceBytes + storage::LoggedSampleWriter::kMaxBytes);
  thread_local Bytes plain;
  const auto [times, values] = batch.samples.span();
  std::vector<std::string> pieces;
  // `taken` counts the samples of the first remaining run that went into earlier pieces.
  for (uint32_t taken = 0; !picked.empty();) {
    plain.clear();
    storage::LoggedSampleWriter writer(samples.data());
    const auto has_room = [&] {
      return plain.size() + (writer.end() - samples.data()) < kTargetPieceBytes;
    };
    for (storage::SeriesId number = 1; !picked.empty() && has_room(); ++number) {
      const storage::WriteBatch::Run& run = batch.runs[picked[0]];
      PutSized(plain, AsBytes(run.key));
      uint32_t at = run.begin + taken;
      do {
        writer.Add(number, times[at], ToBits(values[at]));
      } while (++at < run.end && has_room());
      taken = at == run.end ? 0 : at - run.begin;
      if (taken == 0) picked = picked.subspan(1);
    }
    plain.push_back(0);
    PutBytes(plain, {samples.data(), writer.end()});
    SB_ASSIGN_OR_RETURN(pieces.emplace_back(), Compressed(plain));
  }
  return pieces;
}

Status UnpackSamples(std::string_view piece, Bytes& buffer, storage::WriteBatch& batch) {
  batch.Clear();
  SB_RETURN_IF_ERROR(Decompress(piece, buffer));
  ByteReader keys(buffer);
  for (ByteView key = keys.Sized(); !key.empty(); key = keys.Sized())
    batch.runs.push_back({AsText(key), {}});
  storage::LoggedSampleReader reader(keys.rest());
  storage::SeriesId number = 0;
  while (reader.Next()) {
    if (reader.id() == number + 1 && number < batch.runs.size())
      batch.runs[number++].begin = static_cast<uint32_t>(batch.samples.size());
    if (reader.id() != number || number == 0) return Corrupt("a sample is of no series");
    batch.samples.Add(reader.time(), reader.value());
    batch.runs[number - 1].end = static_cast<uint32_t>(batch.samples.size());
  }
  if (!keys.ok() || number != batch.runs.size())
    return Corrupt("the series of some samples are malformed");
  return reader.status();
}

}  // namespace silverback::server::cluster
