// The exact values of a query at one time.
import { type Answer, ask } from "../api/api";
import { NAME, namesIn, toLabels } from "../promql/labels";
import { table } from "../ui/dom";
import { formatTime } from "../ui/time";
import { formatCount } from "../ui/units";

export const MAX_ROWS = 1000;

type Point = [seconds: number, value: string];
type HistogramPoint = [
  seconds: number,
  histogram: { count: string; sum: string; buckets?: unknown[] },
];
interface Series {
  metric: Record<string, string>;
  value?: Point;
  values?: Point[];
  histogram?: HistogramPoint;
  histograms?: HistogramPoint[];
}
type Result =
  | { resultType: "vector" | "matrix"; result: Series[] }
  | { resultType: "scalar" | "string"; result: Point };

/** Returns the samples in order of time, with a summary for each native histogram. */
function pointsOf({ value, values, histogram, histograms }: Series): Point[] {
  const summaries = (histogram ? [histogram] : (histograms ?? [])).map(
    ([seconds, { count, sum, buckets = [] }]): Point => [
      seconds,
      `count ${count}, sum ${sum}, buckets ${buckets.length}`,
    ],
  );
  return [...(value ? [value] : (values ?? [])), ...summaries].sort(([a], [b]) => a - b);
}

/** Runs an instant query and renders it as a table. `data` is undefined for an empty result. */
export async function fetchTable(
  query: string,
  time: number,
  signal: AbortSignal,
): Promise<Answer<HTMLElement | undefined>> {
  const answer = await ask<Result>(
    "query",
    [
      ["query", query],
      ["time", time / 1e3],
      ["limit", MAX_ROWS],
    ],
    signal,
  );
  const { resultType, result } = answer.data;
  const series: Series[] =
    resultType === "vector" || resultType === "matrix"
      ? result
      : [{ metric: {}, value: result as Point }];
  const hasTimes = resultType === "matrix";
  const names = namesIn(series.map(({ metric }) => toLabels(metric)));
  const points = series.flatMap((one) =>
    pointsOf(one).map((point) => ({ metric: one.metric, point })),
  );
  const rows = points.slice(0, MAX_ROWS).map(({ metric, point: [seconds, text] }) => {
    const labels = toLabels(metric);
    return [
      ...names.map((name) => labels.get(name)),
      ...(hasTimes ? [formatTime(seconds * 1e3)] : []),
      text,
    ];
  });
  const headings = [
    ...names.map((name) => (name === NAME ? "Metric" : name)),
    ...(hasTimes ? ["Time"] : []),
    "Value",
  ];
  const cut =
    points.length > MAX_ROWS
      ? [
          `only the first ${formatCount(MAX_ROWS)} of ${formatCount(points.length)} samples are shown`,
        ]
      : [];
  return {
    ...answer,
    warnings: [...(answer.warnings ?? []), ...cut],
    data: rows.length > 0 ? table(headings, rows, hasTimes ? 2 : 1) : undefined,
  };
}
