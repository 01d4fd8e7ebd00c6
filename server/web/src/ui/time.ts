// Times are milliseconds since 1970.

export interface Span {
  from: number;
  to: number;
}

/** A number is the length of a range that ends now. */
export type Range = Span | number;

const UNITS = { y: 31_536e6, d: 864e5, h: 36e5, m: 6e4, s: 1e3, ms: 1 };
const STEPS = "1s 2s 5s 10s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 3h 6h 12h 1d".split(" ");
const MAX_POINTS = 750;
const [EARLIEST, LATEST] = [Date.parse("0001-01-02"), Date.parse("9999-12-30")];

/** Returns NaN unless `text` is a number and one unit, as in 15m. */
export function parseDuration(text: string): number {
  const [, count, unit] = /^([1-9]\d{0,8})(ms|[smhdy])$/.exec(text) ?? [];
  return Number(count) * UNITS[unit as keyof typeof UNITS];
}

export function formatDuration(ms: number): string {
  const [unit, size] = Object.entries(UNITS).find(([, size]) => ms % size === 0) ?? ["ms", 1];
  return `${ms / size}${unit}`;
}

/** Rounds a span out to whole seconds, and clamps it to the years that have four digits. */
export function makeSpan(from: number, to: number): Span {
  const start = Math.min(Math.max(Math.floor(from / 1e3) * 1e3, EARLIEST), LATEST - 5e3);
  return { from: start, to: Math.min(Math.max(Math.ceil(to / 1e3) * 1e3, start + 5e3), LATEST) };
}

export const spanOf = (range: Range): Span =>
  typeof range === "number" ? { from: Date.now() - range, to: Date.now() } : range;

/** Chooses a round step for the span, so that rollup buckets fit it. */
export function stepFor({ from, to }: Span): number {
  const least = (to - from) / MAX_POINTS;
  const step = STEPS.map(parseDuration).find((step) => step >= least);
  return step ?? Math.ceil(least / UNITS.d) * UNITS.d;
}

/** Formats a time in the browser's zone, as in 2024-05-01 12:00:00. */
export function formatTime(ms: number): string {
  const local = new Date(ms - new Date(ms).getTimezoneOffset() * UNITS.m);
  return isNaN(local.getTime()) ? `${ms} ms` : local.toISOString().slice(0, -5).replace("T", " ");
}
