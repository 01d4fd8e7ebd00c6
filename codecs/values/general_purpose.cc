// General-purpose compressors, at their default levels, on the doubles' own bytes.
#include <lz4.h>
#include <snappy.h>
#include <zlib.h>
#include <zstd.h>

#include <memory>
#include <new>

#include "silverback/codecs/registry.h"

namespace silverback::codecs {
namespace {

// `Library` has a name and three functions over bytes. Given an output of Bound's size, Compress
// fails only when memory runs out, and then returns 0. Decompress must fill its output exactly.
template <typename Library>
class OverBytes final : public ValueCodec {
 public:
  void Encode(std::span<const double> values, Bytes& out) const override {
    if (values.empty()) return;
    const size_t start = out.size();
    out.resize(start + Library::Bound(values.size_bytes()));
    const size_t size =
        Library::Compress({reinterpret_cast<const char*>(values.data()), values.size_bytes()},
                          {reinterpret_cast<char*>(&out[start]), out.size() - start});
    if (size == 0) throw std::bad_alloc();
    out.resize(start + size);
  }

  Status Decode(ByteView bytes, std::span<double> values) const override {
    const bool whole =
        values.empty() || bytes.empty()
            ? values.empty() && bytes.empty()
            : Library::Decompress(AsText(bytes),
                                  {reinterpret_cast<char*>(values.data()), values.size_bytes()});
    return CheckWhole(whole, Library::kName, bytes, values.size());
  }
};

struct Lz4 {
  static constexpr std::string_view kName = "lz4";
  static size_t Bound(size_t size) { return LZ4_compressBound(static_cast<int>(size)); }
  static size_t Compress(std::string_view in, std::span<char> out) {
    return LZ4_compress_default(in.data(), out.data(), static_cast<int>(in.size()),
                                static_cast<int>(out.size()));
  }
  static bool Decompress(std::string_view in, std::span<char> out) {
    return in.size() <= LZ4_MAX_INPUT_SIZE &&
           LZ4_decompress_safe(in.data(), out.data(), static_cast<int>(in.size()),
                               static_cast<int>(out.size())) == std::ssize(out);
  }
};

struct Deflate {
  static constexpr std::string_view kName = "deflate";
  static size_t Bound(size_t size) { return compressBound(size); }
  static size_t Compress(std::string_view in, std::span<char> out) {
    uLongf size = out.size();
    const int result =
        compress(reinterpret_cast<Bytef*>(out.data()), &size, AsBytes(in).data(), in.size());
    return result == Z_OK ? size : 0;
  }
  static bool Decompress(std::string_view in, std::span<char> out) {
    uLongf size = out.size();
    uLong used = in.size();
    const int result =
        uncompress2(reinterpret_cast<Bytef*>(out.data()), &size, AsBytes(in).data(), &used);
    return result == Z_OK && size == out.size() && used == in.size();
  }
};

// Creating a zstd context takes longer than coding a block, so each thread keeps its contexts.
struct Zstd {
  static constexpr std::string_view kName = "zstd";
  static size_t Bound(size_t size) { return ZSTD_compressBound(size); }
  static size_t Compress(std::string_view in, std::span<char> out) {
    thread_local const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> kContext(
        ZSTD_createCCtx(), ZSTD_freeCCtx);
    const size_t size = ZSTD_compressCCtx(kContext.get(), out.data(), out.size(), in.data(),
                                          in.size(), ZSTD_CLEVEL_DEFAULT);
    return ZSTD_isError(size) != 0 ? 0 : size;
  }
  static bool Decompress(std::string_view in, std::span<char> out) {
    thread_local const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> kContext(
        ZSTD_createDCtx(), ZSTD_freeDCtx);
    return ZSTD_decompressDCtx(kContext.get(), out.data(), out.size(), in.data(), in.size()) ==
           out.size();
  }
};

struct Snappy {
  static constexpr std::string_view kName = "snappy";
  static size_t Bound(size_t size) { return snappy::MaxCompressedLength(size); }
  static size_t Compress(std::string_view in, std::span<char> out) {
    size_t size = 0;
    snappy::RawCompress(in.data(), in.size(), out.data(), &size);
    return size;
  }
  static bool Decompress(std::string_view in, std::span<char> out) {
    size_t size = 0;
    return snappy::GetUncompressedLength(in.data(), in.size(), &size) && size == out.size() &&
           snappy::RawUncompress(in.data(), in.size(), out.data());
  }
};

}  // namespace

const ValueCodec& Lz4Values() { return Instance<OverBytes<Lz4>>(); }
const ValueCodec& DeflateValues() { return Instance<OverBytes<Deflate>>(); }
const ValueCodec& ZstdValues() { return Instance<OverBytes<Zstd>>(); }
const ValueCodec& SnappyValues() { return Instance<OverBytes<Snappy>>(); }

}  // namespace silverback::codecs
