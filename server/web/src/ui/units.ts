// Numbers as people read them.

export interface Unit {
  /** The sizes in which a value may be shown, rising, each with its suffix. */
  scales: [size: number, suffix: string][];
  /** Whether round numbers are powers of two. */
  isBinary?: boolean;
}

const powers = (base: number, suffixes: string[]): Unit["scales"] =>
  suffixes.map((suffix, power) => [base ** power, suffix]);

export const PLAIN: Unit = { scales: powers(1000, ["", "k", "M", "G", "T", "P", "E"]) };
export const BYTES: Unit = {
  scales: powers(1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB"]),
  isBinary: true,
};
const SECONDS: Unit = {
  scales: [
    [1e-9, " ns"],
    [1e-6, " µs"],
    [1e-3, " ms"],
    [1, " s"],
  ],
};

const BY_LAST_WORD = new Map<string, Unit>([
  ["bytes", BYTES],
  ["seconds", SECONDS],
  ["ratio", { scales: [[0.01, "%"]] }],
  ["percent", { scales: [[1, "%"]] }],
  ["celsius", { scales: [[1, " °C"]] }],
]);

/** Infers a metric's unit from its name, by Prometheus's naming conventions. */
export const unitOfName = (name: string): Unit =>
  BY_LAST_WORD.get(/([a-z]+?)(?:_total|_sum)?$/i.exec(name)?.[1]?.toLowerCase() ?? "") ?? PLAIN;

export const rateOf = (unit: Unit): Unit =>
  unit === SECONDS
    ? PLAIN
    : { ...unit, scales: unit.scales.map(([size, suffix]) => [size, `${suffix}/s`]) };

function scaleFor(magnitude: number, { scales }: Unit): [number, string] {
  const fitting = scales.filter(([size]) => size <= (magnitude || 1));
  return fitting.at(-1) ?? scales[0] ?? [1, ""];
}

function digitsOf(value: number, digits: number): string {
  const isExtreme = value !== 0 && (Math.abs(value) < 1e-5 || Math.abs(value) >= 1e15);
  return value.toLocaleString("en", {
    maximumSignificantDigits: digits,
    notation: isExtreme ? "scientific" : "standard",
  });
}

export function formatValue(value: number, unit: Unit = PLAIN): string {
  const [size, suffix] = scaleFor(Math.abs(value), unit);
  return digitsOf(value / size, 4) + suffix;
}

/** Formats all ticks in one scale, with enough digits to tell them apart. */
export function formatTicks(ticks: number[], unit: Unit): string[] {
  const [size, suffix] = scaleFor(Math.max(...ticks.map(Math.abs)), unit);
  for (let digits = 4; ; ++digits) {
    const texts = ticks.map((tick) => digitsOf(tick / size, digits) + suffix);
    if (new Set(texts).size === ticks.length || digits === 17) return texts;
  }
}

export const formatCount = (count: number, digits = 0): string =>
  count.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
