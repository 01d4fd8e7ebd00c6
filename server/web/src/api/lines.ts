// A range query, as columns that a chart can draw.
import { isSelector } from "../promql/expression";
import { describe, type Labels, NAME, toLabels, withoutName } from "../promql/labels";
import { formatDuration, type Span } from "../ui/time";
import { type Answer, ask, type Parameters } from "./api";

export const MAX_LINES = 100;
const USUAL_LOOKBACK_MS = 300_000;

export interface Line {
  name: string;
  labels: Labels;
  /** One entry a step: null for a gap in the line, undefined for a step that the line crosses. */
  values: (number | null | undefined)[];
  /** The lowest and the highest sample of each step. Only a plain selector's lines have them. */
  extremes?: [Line["values"], Line["values"]];
}

export const numbersOf = ({ values, extremes = [[], []] }: Line): number[] =>
  [values, ...extremes].flat().filter((value) => value != null);

export interface Plot {
  span: Span;
  times: number[];
  lines: Line[];
  /** Whether the result also has native histograms, which no line shows. */
  hasHistograms: boolean;
}

interface Matrix {
  result: { metric: Record<string, string>; values?: [number, string][]; histograms?: unknown[] }[];
}

export const isEmpty = (plot: Plot): boolean => plot.lines.length === 0 && !plot.hasHistograms;

async function fetchSteps(
  query: string,
  span: Span,
  step: number,
  looksBackAStep: boolean,
  signal: AbortSignal,
): Promise<Answer<Plot>> {
  // The start is a multiple of the step, so that a line keeps its shape as the range moves.
  const start = Math.floor(span.from / step) * step;
  const count = Math.floor((span.to - start) / step) + 1;
  const parameters: Parameters = [
    ["query", query],
    ["start", start / 1e3],
    ["end", span.to / 1e3],
    ["step", step / 1e3],
    ["limit", MAX_LINES],
  ];
  if (looksBackAStep && step > USUAL_LOOKBACK_MS) parameters.push(["lookback_delta", step / 1e3]);
  const answer = await ask<Matrix>("query_range", parameters, signal);

  const hasHistograms = answer.data.result.some(({ histograms }) => histograms);
  const floats = answer.data.result.filter(({ values }) => values);
  const lines = floats.map((series): Line => {
    const values = new Array<number | null>(count).fill(null);
    for (const [seconds, text] of series.values ?? []) {
      if (isFinite(Number(text))) values[Math.round((seconds * 1e3 - start) / step)] = Number(text);
    }
    const labels = toLabels(series.metric);
    return { name: describe(labels), labels, values };
  });
  const times = Array.from({ length: count }, (_, i) => start + i * step);
  return { ...answer, data: { span, times, lines, hasHistograms } };
}

/** Joins the samples of a sparse series. A gap that is longer than usual stays a gap. */
function bridge(values: Line["values"]): void {
  const present = [...values.keys()].filter((i) => values[i] !== null);
  const gaps = present
    .slice(1)
    .map((end, i) => ({ start: (present[i] ?? 0) + 1, end }))
    .filter(({ start, end }) => start < end);
  if (gaps.length < 3) return;
  const usual =
    gaps.map(({ start, end }) => end - start).sort((a, b) => a - b)[gaps.length >> 1] ?? 0;
  const isSparse = usual * gaps.length >= present.length / 2;
  for (const { start, end } of gaps)
    if (isSparse && end - start <= 1.5 * usual + 1) values.fill(undefined, start, end);
}

/** Fetches each step's minimum and maximum, since its last sample alone would hide a spike. */
async function addExtremes(
  selector: string,
  plot: Plot,
  step: number,
  signal: AbortSignal,
): Promise<void> {
  const fetchOne = async (kind: string): Promise<Map<string, Line["values"]>> => {
    const query = `${kind}_over_time(${selector}\n[${formatDuration(step)}])`;
    const { data } = await fetchSteps(query, plot.span, step, false, signal);
    return new Map(data.lines.map(({ name, values }) => [name, values]));
  };
  // min_over_time drops the metric name, so series that differ only in name would clash.
  if (new Set(plot.lines.map(({ labels }) => labels.get(NAME))).size !== 1) return;
  const [lows, highs] = await Promise.all([fetchOne("min"), fetchOne("max")]);
  for (const line of plot.lines) {
    const name = describe(withoutName(line.labels));
    const [low, high] = [lows.get(name), highs.get(name)];
    if (low && high) line.extremes = [low, high];
  }
}

export async function fetchPlot(
  query: string,
  span: Span,
  step: number,
  signal: AbortSignal,
): Promise<Answer<Plot>> {
  // Long steps would miss a series that is sampled seldom. But looking further back also keeps an
  // ended series alive, which would swell a sum.
  const isStored = isSelector(query);
  const answer = await fetchSteps(query, span, step, isStored, signal);
  if (isStored) {
    for (const { values } of answer.data.lines) bridge(values);
    await addExtremes(query, answer.data, step, signal).catch(() => signal.throwIfAborted());
  }
  if (isStored || !isEmpty(answer.data) || step <= USUAL_LOOKBACK_MS) return answer;

  const wider = await fetchSteps(query, span, step, true, signal);
  const note = `no step has a sample just before it, so each takes the last of ${formatDuration(step)}`;
  return isEmpty(wider.data) ? answer : { ...wider, infos: [...(wider.infos ?? []), note] };
}
