#include "silverback/cli/chart.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "silverback/formats/text/time_text.h"

namespace silverback::cli {
namespace {

constexpr size_t kAxisColumns = 14;
constexpr int kColours[] = {32, 33, 34, 35, 36, 31};
constexpr size_t kMaxLines = std::size(kColours);

std::string Coloured(std::string_view text, size_t line, ChartStyle style) {
  return style.colour ? fmt::format("\x1b[{}m{}\x1b[0m", kColours[line], text) : std::string(text);
}

// The range of the finite values. If there are none, low > high.
struct Extent {
  void Add(std::span<const double> values) {
    for (const double value : values) {
      if (!std::isfinite(value)) continue;
      low = std::min(low, value);
      high = std::max(high, value);
    }
  }

  // Returns the value's position in the range, from 0 to 1. Halving the operands keeps the widest
  // range from overflowing.
  double ShareOf(double value) const {
    return high / 2 > low / 2 ? (value / 2 - low / 2) / (high / 2 - low / 2) : 0.5;
  }

  // Formats an axis label with enough digits to tell the two ends apart, if there is room for them.
  std::string AxisLabel(double value) const {
    int digits = 5;
    while (digits < 11 && low < high &&
           fmt::format("{:.{}g}", low, digits - 1) == fmt::format("{:.{}g}", high, digits - 1))
      ++digits;
    return fmt::format("{:.{}g}", value, digits);
  }

  double low = HUGE_VAL;
  double high = -HUGE_VAL;
};

class Canvas {
 public:
  Canvas(size_t columns, size_t rows) : columns_(columns), rows_(rows), cells_(columns * rows) {}

  // Draws a straight line. Both coordinates go from 0 to 1, and y points up.
  void Join(std::pair<double, double> from, std::pair<double, double> to, size_t line) {
    const auto right = static_cast<double>(2 * columns_ - 1);
    const auto bottom = static_cast<double>(4 * rows_ - 1);
    const int dots = 1 + static_cast<int>(std::max(std::abs(to.first - from.first) * right,
                                                   std::abs(to.second - from.second) * bottom));
    for (int i = 0; i <= dots; ++i) {
      const double along = static_cast<double>(i) / dots;
      const size_t x = std::lround(std::lerp(from.first, to.first, along) * right);
      const size_t y = std::lround((1 - std::lerp(from.second, to.second, along)) * bottom);
      constexpr uint8_t kDots[4][2] = {{1, 8}, {2, 16}, {4, 32}, {64, 128}};
      Cell& cell = cells_[y / 4 * columns_ + x / 2];
      cell = {static_cast<uint8_t>(cell.dots | kDots[y % 4][x % 2]), line};
    }
  }

  std::string Row(size_t row, ChartStyle style) const {
    std::string text;
    for (const auto [dots, line] : std::span(cells_).subspan(row * columns_, columns_)) {
      const char braille[] = {'\xe2', static_cast<char>(0xa0 | dots >> 6),
                              static_cast<char>(0x80 | (dots & 63))};
      text += dots == 0 ? " " : Coloured({braille, sizeof braille}, line, style);
    }
    return text.erase(text.find_last_not_of(' ') + 1);
  }

 private:
  struct Cell {
    uint8_t dots = 0;
    size_t line = 0;
  };

  size_t columns_;
  size_t rows_;
  std::vector<Cell> cells_;
};

std::string Plot(std::span<const ChartLine> lines, TimeRange range, int64_t step_ms, size_t rows,
                 ChartStyle style) {
  Extent extent;
  for (const ChartLine& line : lines) extent.Add(line.samples.values);
  const auto length = static_cast<double>(std::max<uint64_t>(Distance(range.first, range.last), 1));
  Canvas canvas(style.columns - kAxisColumns, rows);
  std::string text;
  for (size_t line = 0; line < lines.size(); ++line) {
    const SampleSpan samples = lines[line].samples;
    const auto point = [&](size_t i) {
      const auto elapsed = static_cast<double>(Distance(range.first, samples.times[i]));
      return std::pair(std::min(elapsed / length, 1.0), extent.ShareOf(samples.values[i]));
    };
    for (size_t i = 0; i < samples.size(); ++i) {
      if (!std::isfinite(samples.values[i])) continue;
      const bool joined = i > 0 && std::isfinite(samples.values[i - 1]) &&
                          samples.times[i] - samples.times[i - 1] <= step_ms;
      canvas.Join(point(joined ? i - 1 : i), point(i), line);
    }
    text += fmt::format("{} {}  last {:.12g}\n", Coloured("●", line, style), lines[line].name,
                        samples.values.back());
  }
  for (size_t row = 0; row < rows && extent.low <= extent.high; ++row) {
    const bool marked = row == 0 || row + 1 == rows;
    const std::string mark = marked ? extent.AxisLabel(row == 0 ? extent.high : extent.low) : "";
    text += fmt::format("{:>{}} {}{}\n", mark, kAxisColumns - 2, marked ? "┤" : "│",
                        canvas.Row(row, style));
  }
  return text;
}

}  // namespace

std::string DrawChart(std::span<const ChartLine> lines, TimeRange range, int64_t step_ms,
                      ChartStyle style) {
  style.columns = std::clamp<size_t>(style.columns, 64, 160);
  const auto shown = lines.first(std::min(lines.size(), kMaxLines));
  std::string text;
  if (style.colour || shown.size() == 1) {
    text = Plot(shown, range, step_ms, 12, style);
  } else {
    for (const ChartLine& line : shown) text += Plot({&line, 1}, range, step_ms, 4, style);
  }
  std::string start;
  std::string end;
  formats::AppendIsoTime(start, range.first);
  formats::AppendIsoTime(end, range.last);
  text += fmt::format("{:{}}{:<26}{:>{}}\n", "", kAxisColumns, start, end,
                      style.columns - kAxisColumns - 26);
  if (shown.size() < lines.size()) {
    text += fmt::format("{} more series are not drawn; --format table shows all.\n",
                        lines.size() - shown.size());
  }
  return text;
}

}  // namespace silverback::cli
