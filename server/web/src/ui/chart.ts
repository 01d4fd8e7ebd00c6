import uPlot from "uplot";

import { numbersOf, type Plot } from "../api/lines";
import { el } from "./dom";
import { theme, themeColour } from "./theme";
import { makeSpan, type Span } from "./time";
import { formatTicks, type Unit } from "./units";

// Each colour stands out in both the light and the dark theme.
const COLOURS =
  "#3b82e6 #e0761b #1fa36b #d9467a #8f68e0 #14a0b5 #b39012 #e0503c #7a9a22 #8590a3".split(" ");
export const colourOf = (line: number): string => COLOURS[line % COLOURS.length] ?? "gray";

const BINARY_TICKS = Array.from({ length: 90 }, (_, power) => 2 ** (power - 10));
const FONT = "12px system-ui, sans-serif";
// For each size of tick: its text, and that of the first tick of a new year, month or day.
const TIME_TICKS = [
  [864e5 * 365, "{YYYY}", null, null, null, null, null, null, 1],
  [864e5 * 28, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [864e5, "{MMM} {D}", "\n{YYYY}", null, null, null, null, null, 1],
  [6e4, "{HH}:{mm}", "\n{YYYY}-{MM}-{DD}", null, "\n{MMM} {D}", null, null, null, 1],
  [1e3, "{HH}:{mm}:{ss}", "\n{YYYY}-{MM}-{DD}", null, "\n{MMM} {D}", null, null, null, 1],
  [1, ":{ss}.{fff}", "\n{HH}:{mm}", null, null, null, "\n{HH}:{mm}", null, 1],
];

export interface ChartOptions {
  unit: Unit;
  onZoom: (span: Span) => void;
  /** Called with the index of the time under the pointer, or undefined once the pointer leaves. */
  onPoint?: (index: number | undefined) => void;
  /** Called with the index of the line nearest to the pointer. */
  onNear?: (line: number | undefined) => void;
  /** If true, the second line is only a shape to compare with: dashed, on a scale of its own. */
  hasReference?: boolean;
}

/** Returns the indexes of the points that have no neighbour, which a line alone would not show. */
function lonePoints(plot: uPlot, series: number): number[] {
  const values = Array.from(plot.data[series] ?? []);
  return [...values.keys()].filter(
    (i) => values[i] != null && (values[i - 1] ?? values[i + 1]) == null,
  );
}

function axes(unit: Unit): uPlot.Axis[] {
  const shared: uPlot.Axis = {
    font: FONT,
    stroke: () => themeColour("muted"),
    grid: { width: 1, stroke: () => themeColour("grid") },
    ticks: { show: false },
  };
  return [
    { ...shared, values: TIME_TICKS, space: 70, size: 46, gap: 9 },
    {
      ...shared,
      ...(unit.isBinary && { incrs: BINARY_TICKS }),
      values: (_, ticks) => formatTicks(ticks, unit),
      size: (_, texts: string[] | null) =>
        16 + 7 * Math.max(4, ...(texts ?? []).map(({ length }) => length)),
    },
  ];
}

/** A chart that takes the size of its `element`. Call `destroy` when it is no longer shown. */
export class Chart {
  readonly element = el("div", { class: "chart", role: "img" });
  private readonly drawn: uPlot;
  private readonly watcher = new ResizeObserver(() => {
    this.drawn.setSize({ width: this.element.clientWidth, height: this.element.clientHeight });
  });
  private readonly redraw = (): void => this.drawn.redraw(false, true);

  constructor(
    private plot: Plot,
    { unit, onZoom, onPoint, onNear, hasReference }: ChartOptions,
  ) {
    const series = plot.lines.map((_, i): uPlot.Series => ({
      stroke: colourOf(i),
      width: 1.5,
      points: { show: false, filter: lonePoints, size: 5, fill: colourOf(i) },
      ...(hasReference &&
        i === 1 && {
          scale: "reference",
          stroke: () => themeColour("muted"),
          dash: [4, 3],
          width: 1,
        }),
    }));
    const zoom = (chart: uPlot): void => {
      const { left, width } = chart.select;
      chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
      if (width >= 5)
        onZoom(makeSpan(chart.posToVal(left, "x"), chart.posToVal(left + width, "x")));
    };
    const options: uPlot.Options = {
      width: 600,
      height: 200,
      ms: 1,
      series: [{}, ...series],
      scales: {
        x: { range: () => [this.plot.span.from, this.plot.span.to] },
        y: { range: (chart) => this.valueRange(chart) },
      },
      axes: axes(unit),
      legend: { show: false },
      focus: { alpha: hasReference ? 1 : 0.3 },
      cursor: { y: false, drag: { setScale: false }, focus: { prox: 12 } },
      hooks: {
        drawAxes: [(chart) => this.drawExtremes(chart)],
        setSelect: [zoom],
        setCursor: [({ cursor }) => onPoint?.(cursor.idx ?? undefined)],
        setSeries: [
          (_, index, change) => "focus" in change && onNear?.(index ? index - 1 : undefined),
        ],
      },
    };
    this.drawn = new uPlot(options, this.columns(), this.element);
    this.element.ariaLabel = `A chart of ${plot.lines.length} series`;
    this.watcher.observe(this.element);
    theme.addEventListener("change", this.redraw);
  }

  /** Draws new values. `plot` must have the same lines as the plot that is shown. */
  update(plot: Plot): void {
    this.plot = plot;
    this.drawn.setData(this.columns());
  }

  setShown(line: number, show: boolean): void {
    this.drawn.setSeries(line + 1, { show });
  }

  highlight(line: number | undefined): void {
    this.drawn.setSeries(line === undefined ? null : line + 1, { focus: true }, false);
  }

  destroy(): void {
    theme.removeEventListener("change", this.redraw);
    this.watcher.disconnect();
    this.drawn.destroy();
  }

  private valueRange({ series }: uPlot): uPlot.Range.MinMax {
    const isOnScale = (i: number): boolean =>
      series[i + 1]?.show === true && series[i + 1]?.scale === "y";
    const numbers = this.plot.lines.filter((_, i) => isOnScale(i)).flatMap(numbersOf);
    if (numbers.length === 0) return [0, 1];
    const least = numbers.reduce((a, b) => Math.min(a, b));
    return uPlot.rangeNum(
      least,
      numbers.reduce((a, b) => Math.max(a, b)),
      0.1,
      true,
    );
  }

  /** Draws a faint bar for each step, from its lowest sample to its highest. */
  private drawExtremes(chart: uPlot): void {
    const { ctx, bbox } = chart;
    ctx.save();
    ctx.globalAlpha = 0.4;
    const width = Math.min(Math.max(bbox.width / this.plot.times.length, 1), 3) * 1.2;
    this.plot.lines.forEach(({ extremes }, line) => {
      if (!extremes || !chart.series[line + 1]?.show) return;
      ctx.fillStyle = colourOf(line);
      this.plot.times.forEach((time, i) => {
        const [low, high] = extremes.map((values) => values[i]);
        if (low == null || high == null || time < this.plot.span.from) return;
        const top = chart.valToPos(high, "y", true);
        ctx.fillRect(
          chart.valToPos(time, "x", true) - width / 2,
          top,
          width,
          chart.valToPos(low, "y", true) - top,
        );
      });
    });
    ctx.restore();
  }

  private columns(): uPlot.AlignedData {
    return [this.plot.times, ...this.plot.lines.map(({ values }) => values)];
  }
}
