#include <absl/strings/ascii.h>
#include <absl/strings/escaping.h>

#include <algorithm>

#include "silverback/cli/codec_commands.h"
#include "silverback/cli/console.h"
#include "silverback/formats/csv/csv_rows.h"
#include "silverback/formats/io/whole_file.h"
#include "silverback/formats/text/value_text.h"

namespace silverback::cli {
namespace {

namespace gc = codecs::gorillacompression;

StatusOr<Sample> ParsePoint(std::span<const std::string_view> cells, gc::Mode mode) {
  if (cells.size() != (mode == gc::Mode::kPairs ? 2 : 1)) {
    return Invalid("expected {}",
                   mode == gc::Mode::kPairs ? "a time, a comma and a value" : "one number");
  }
  Sample point;
  if (mode != gc::Mode::kValues) {
    // With milliseconds as the unit, the parser does not scale the number.
    const std::optional<formats::ParsedTime> time =
        formats::ParseUnixTime(cells.front(), formats::TimeUnit::kMilliseconds);
    if (!time || time->truncated)
      return Invalid("'{}' is not a whole number", formats::Snippet(cells.front()));
    point.time = time->ms;
  }
  if (mode != gc::Mode::kTimes) {
    const std::optional<double> value = formats::ParseValue(cells.back());
    if (!value) return Invalid("'{}' is not a number", formats::Snippet(cells.back()));
    point.value = *value;
  }
  return point;
}

StatusOr<Bytes> FromHex(ByteView text) {
  std::string digits(AsText(text));
  std::erase_if(digits, absl::ascii_isspace);
  if (digits.size() % 2 != 0 || !std::ranges::all_of(digits, absl::ascii_isxdigit)) {
    return Invalid("the input is not pairs of hexadecimal digits");
  }
  const std::string bytes = absl::HexStringToBytes(digits);
  return Bytes(bytes.begin(), bytes.end());
}

}  // namespace

Status EncodeGorilla(const GorillaArguments& arguments) {
  SB_ASSIGN_OR_RETURN(formats::LineReader lines, formats::LineReader::Open(arguments.file));
  SB_RETURN_IF_ERROR(lines.Rewind(/*last_time=*/true));
  formats::CsvRowReader rows(lines, ',');
  gc::Encoder encoder(arguments.format);
  int64_t dropped = 0;
  for (formats::CsvRow row;;) {
    SB_ASSIGN_OR_RETURN(const bool found, rows.Next(row));
    if (!found) break;
    const StatusOr<Sample> point = ParsePoint(row.cells, arguments.format.mode);
    const StatusOr<bool> taken = point.ok() ? encoder.Append(*point) : point.status();
    if (taken.value_or(false)) continue;
    const std::string place = fmt::format("{}:{}", lines.name(), row.line);
    SB_RETURN_IF_ERROR(WithContext(taken.status(), place));
    fmt::print(stderr,
               "{}: the time {} goes backwards, does not fit 31 bits, or changes the step by 2^30 "
               "or more\n",
               place, point->time);
    ++dropped;
  }
  std::string out(AsText(encoder.bytes()));
  if (arguments.hex) out = absl::BytesToHexString(out) + "\n";
  SB_RETURN_IF_ERROR(WriteOutput(out));
  fmt::print(stderr, "To decode it, give --count {}\n", encoder.count());
  return dropped == 0 ? OkStatus() : Invalid("dropped {}", FormatCount(dropped, "point", "points"));
}

Status DecodeGorilla(const GorillaArguments& arguments) {
  SB_ASSIGN_OR_RETURN(Bytes bytes, formats::ReadWholeFile(arguments.file));
  if (arguments.hex) {
    SB_ASSIGN_OR_RETURN(bytes, FromHex(bytes));
  }
  SB_ASSIGN_OR_RETURN(const Samples points,
                      gc::DecodeAll(bytes, arguments.count, arguments.format));
  const gc::Mode mode = arguments.format.mode;
  std::string text;
  for (size_t i = 0; i < points.size(); ++i) {
    if (mode != gc::Mode::kValues) formats::AppendInteger(text, points.times[i]);
    if (mode == gc::Mode::kPairs) text += ',';
    if (mode != gc::Mode::kTimes) formats::AppendValue(text, points.values[i]);
    text += '\n';
  }
  return WriteOutput(text);
}

}  // namespace silverback::cli
