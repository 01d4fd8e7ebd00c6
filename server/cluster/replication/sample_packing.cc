#include "silverback/server/cluster/replication/sample_packing.h"

#include <zstd.h>

#include <memory>

#include "silverback/storage/log/mixed_samples.h"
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

// It is used as a MixedSampleWriter is, for runs that have only floats.
class FloatSampleWriter {
 public:
  explicit FloatSampleWriter(uint8_t* room) : room_(room), samples_(room) {}

  void Add(storage::SeriesId id, const storage::WriteBatch& batch, const storage::WriteBatch::Run&,
           size_t position) {
    samples_.Add(id, batch.samples.times[position], ToBits(batch.samples.values[position]));
  }
  size_t size_bytes() const { return samples_.end() - room_; }
  void AppendTo(Bytes& out) const { PutBytes(out, {room_, samples_.end()}); }

 private:
  uint8_t* room_;
  storage::LoggedSampleWriter samples_;
};

// `field` is the one of a change that takes what the writer writes.
template <typename SampleWriter>
StatusOr<std::vector<wire::Change>> PackWith(const storage::WriteBatch& batch,
                                             std::span<const uint32_t> picked,
                                             std::string* (wire::Change::*field)()) {
  thread_local Bytes samples(kTargetPieceBytes + storage::LoggedSampleWriter::kMaxBytes);
  thread_local Bytes plain;
  std::vector<wire::Change> pieces;
  // `taken` counts the samples of the first remaining run that went into earlier pieces.
  for (uint32_t taken = 0; !picked.empty();) {
    plain.clear();
    SampleWriter writer(samples.data());
    const auto has_room = [&] { return plain.size() + writer.size_bytes() < kTargetPieceBytes; };
    for (storage::SeriesId number = 1; !picked.empty() && has_room(); ++number) {
      const storage::WriteBatch::Run& run = batch.runs[picked[0]];
      PutSized(plain, AsBytes(run.key));
      uint32_t at = run.begin + taken;
      do {
        writer.Add(number, batch, run, at);
      } while (++at < run.end && has_room());
      taken = at == run.end ? 0 : at - run.begin;
      if (taken == 0) picked = picked.subspan(1);
    }
    plain.push_back(0);
    writer.AppendTo(plain);
    SB_ASSIGN_OR_RETURN(*(pieces.emplace_back().*field)(), Compressed(plain));
  }
  return pieces;
}

// Gives samples to the runs of `batch`, which have their keys.
template <typename Reader>
Status UnpackWith(ByteView samples, storage::WriteBatch& batch) {
  Reader reader(samples);
  storage::SeriesId number = 0;
  while (reader.Next()) {
    if (reader.id() == number + 1 && number < batch.runs.size()) {
      batch.runs[number].has_histograms = reader.is_histogram();
      batch.runs[number++].begin = static_cast<uint32_t>(batch.samples.size());
    }
    if (reader.id() != number || number == 0) return Corrupt("a sample is of no series");
    storage::WriteBatch::Run& run = batch.runs[number - 1];
    if constexpr (std::is_same_v<Reader, storage::MixedSampleReader>) {
      if (run.has_histograms != reader.is_histogram())
        return Corrupt("a run has two kinds of sample");
      if (run.has_histograms) batch.AddHistogram(reader.time(), reader.histogram());
    }
    if (!run.has_histograms) batch.samples.Add(reader.time(), reader.value());
    run.end = static_cast<uint32_t>(batch.samples.size());
  }
  SB_RETURN_IF_ERROR(reader.status());
  return number == batch.runs.size() ? OkStatus() : Corrupt("a series has no samples");
}

}  // namespace

StatusOr<std::vector<wire::Change>> PackSamples(const storage::WriteBatch& batch,
                                                std::span<const uint32_t> picked) {
  return storage::HasHistograms(batch, picked)
             ? PackWith<storage::MixedSampleWriter>(batch, picked,
                                                    &wire::Change::mutable_mixed_samples)
             : PackWith<FloatSampleWriter>(batch, picked, &wire::Change::mutable_samples);
}

Status UnpackSamples(const wire::Change& piece, Bytes& buffer, storage::WriteBatch& batch) {
  batch.Clear();
  const bool is_mixed = piece.has_mixed_samples();
  SB_RETURN_IF_ERROR(Decompress(is_mixed ? piece.mixed_samples() : piece.samples(), buffer));
  ByteReader keys(buffer);
  for (ByteView key = keys.Sized(); !key.empty(); key = keys.Sized())
    batch.runs.push_back({AsText(key), {}});
  if (!keys.ok()) return Corrupt("the series of some samples are malformed");
  return is_mixed ? UnpackWith<storage::MixedSampleReader>(keys.rest(), batch)
                  : UnpackWith<storage::LoggedSampleReader>(keys.rest(), batch);
}

}  // namespace silverback::server::cluster
