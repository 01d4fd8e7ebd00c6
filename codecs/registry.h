// Every codec, by the id that blocks store and by the name that people use.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "silverback/codecs/codec.h"

// Each line gives a codec's id, its name, its role, and the X of the function XValues() or XTimes()
// that its file defines. Ids are stored on disk: never change or reuse one.
#define SILVERBACK_VALUE_CODECS(CODEC)              \
  CODEC(1, "constant", kSpecialCase, Constant)      \
  CODEC(2, "even-step", kSpecialCase, EvenStep)     \
  CODEC(3, "gorilla", kGeneral, Gorilla)            \
  CODEC(4, "alp", kGeneral, Alp)                    \
  CODEC(5, "scaled", kGeneral, Scaled)              \
  CODEC(6, "akumuli", kGeneral, Akumuli)            \
  CODEC(7, "fpc", kGeneral, Fpc)                    \
  CODEC(8, "tsxor", kGeneral, Tsxor)                \
  CODEC(9, "sprintz-delta", kGeneral, SprintzDelta) \
  CODEC(10, "sprintz-fire", kGeneral, SprintzFire)  \
  CODEC(11, "middle-out", kGeneral, MiddleOut)      \
  CODEC(12, "ammmo", kGeneral, Ammmo)               \
  CODEC(13, "ammmo-ml", kGeneral, AmmmoMl)          \
  CODEC(14, "chimp128", kGeneral, Chimp128)         \
  CODEC(15, "lz4", kGeneral, Lz4)                   \
  CODEC(16, "deflate", kGeneral, Deflate)           \
  CODEC(17, "zstd", kGeneral, Zstd)                 \
  CODEC(18, "snappy", kGeneral, Snappy)             \
  CODEC(19, "pmc", kLossy, Pmc)                     \
  CODEC(20, "swing", kLossy, Swing)                 \
  CODEC(21, "modelar", kLossy, Modelar)

// These share the ids of value codecs, from kFirstHistogramCodecId on.
#define SILVERBACK_HISTOGRAM_CODECS(CODEC)                \
  CODEC(64, "histogram-rows", kHistograms, HistogramRows) \
  CODEC(65, "histogram-columns", kHistograms, HistogramColumns)

#define SILVERBACK_TIME_CODECS(CODEC)           \
  CODEC(1, "even-step", kSpecialCase, EvenStep) \
  CODEC(2, "gorilla", kGeneral, Gorilla)        \
  CODEC(3, "akumuli", kGeneral, Akumuli)        \
  CODEC(4, "gamma", kGeneral, Gamma)            \
  CODEC(5, "rice", kGeneral, Rice)              \
  CODEC(6, "grid", kGeneral, Grid)

namespace silverback::codecs {

class HistogramCodec;

inline constexpr uint8_t kFirstHistogramCodecId = 64;

#define SILVERBACK_CODEC_ID(id, name, role, Name) k##Name = (id),
enum class ValueCodecId : uint8_t {
  SILVERBACK_VALUE_CODECS(SILVERBACK_CODEC_ID) SILVERBACK_HISTOGRAM_CODECS(SILVERBACK_CODEC_ID)
};
enum class TimeCodecId : uint8_t { SILVERBACK_TIME_CODECS(SILVERBACK_CODEC_ID) };
#undef SILVERBACK_CODEC_ID

#define SILVERBACK_DECLARE_VALUES(id, name, role, Name) const ValueCodec& Name##Values();
#define SILVERBACK_DECLARE_HISTOGRAMS(id, name, role, Name) const HistogramCodec& Name##Values();
#define SILVERBACK_DECLARE_TIMES(id, name, role, Name) const TimeCodec& Name##Times();
SILVERBACK_VALUE_CODECS(SILVERBACK_DECLARE_VALUES)
SILVERBACK_HISTOGRAM_CODECS(SILVERBACK_DECLARE_HISTOGRAMS)
SILVERBACK_TIME_CODECS(SILVERBACK_DECLARE_TIMES)
#undef SILVERBACK_DECLARE_VALUES
#undef SILVERBACK_DECLARE_HISTOGRAMS
#undef SILVERBACK_DECLARE_TIMES

enum class Role : uint8_t {
  kGeneral,      // Accepts anything, and can be asked for by name.
  kSpecialCase,  // Accepts only some input, and then beats every general codec.
  kLossy,        // A LossyCodec.
  kHistograms,   // A HistogramCodec. It holds no floats.
};

template <typename Id, typename Codec>
struct Registered {
  Id id;
  std::string_view name;
  Role role;
  const Codec* codec;
};
using RegisteredValueCodec = Registered<ValueCodecId, ValueCodec>;
using RegisteredHistogramCodec = Registered<ValueCodecId, HistogramCodec>;
using RegisteredTimeCodec = Registered<TimeCodecId, TimeCodec>;

std::span<const RegisteredValueCodec> ValueCodecs();
std::span<const RegisteredHistogramCodec> HistogramCodecs();
std::span<const RegisteredTimeCodec> TimeCodecs();

// These return null for an id that this release does not know. FindCodec gives the name and the
// role of any block's codec, but its `codec` is null if the role is kHistograms.
const RegisteredValueCodec* FindCodec(ValueCodecId id);
const RegisteredHistogramCodec* FindHistogramCodec(ValueCodecId id);
const RegisteredTimeCodec* FindCodec(TimeCodecId id);

}  // namespace silverback::codecs
