// A range query, as columns that a chart can draw.
import { type Answer, ask, type Parameters } from "./api";
import { describe, type Labels, toLabels } from "./labels";
import type { Span } from "./time";

export const MOST_LINES = 100;
const USUAL_LOOKBACK_MS = 300_000;

export interface Line {
  name: string;
  labels: Labels;
  /** Null where it has no value, or none that can be drawn. */
  values: (number | null)[];
}

export interface Plot {
  span: Span;
  times: number[];
  lines: Line[];
}

interface Matrix {
  result: { metric: Record<string, string>; values: [number, string][] }[];
}

export async function fetchPlot(
  query: string,
  span: Span,
  step: number,
  signal: AbortSignal,
): Promise<Answer<Plot>> {
  // On multiples of the step, a line keeps its shape as the range moves.
  const start = Math.floor(span.from / step) * step;
  const count = Math.floor((span.to - start) / step) + 1;
  const parameters: Parameters = [
    ["query", query],
    ["start", start / 1e3],
    ["end", span.to / 1e3],
    ["step", step / 1e3],
    ["limit", MOST_LINES],
  ];
  // Otherwise long steps would miss a series that is sampled seldom.
  if (step > USUAL_LOOKBACK_MS) parameters.push(["lookback_delta", step / 1e3]);
  const answer = await ask<Matrix>("query_range", parameters, signal);

  const lines = answer.data.result.map((series): Line => {
    const values = new Array<number | null>(count).fill(null);
    for (const [seconds, text] of series.values) {
      if (isFinite(Number(text))) values[Math.round((seconds * 1e3 - start) / step)] = Number(text);
    }
    const labels = toLabels(series.metric);
    return { name: describe(labels), labels, values };
  });
  const times = Array.from({ length: count }, (_, i) => start + i * step);
  return { ...answer, data: { span, times, lines } };
}
