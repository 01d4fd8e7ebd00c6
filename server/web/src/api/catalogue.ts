// Lists the server's metric names and labels. Imported data may be years old, so metric names come
// from all of time, and labels do too if the range that is shown has none.
import type { PrometheusClient } from "@prometheus-io/codemirror-promql";

import { describe, labelText, NAME } from "../promql/labels";
import { currentState } from "../state";
import { spanOf } from "../ui/time";
import { ask, type Parameters } from "./api";

const MAX_ENTRIES = 50_000;
const MIN_FRESH_MS = 2000;
// An answer is kept this many times as long as it took, so that a costly one is seldom asked for.
const FRESH_FACTOR = 10;
const MINUTE_MS = 60_000;

export type Metadata = Record<string, { type: string; help: string }[]>;

const cache = new Map<string, Promise<unknown>>();

function cached<Data>(route: string): Promise<Data> {
  if (!cache.has(route)) {
    const began = performance.now();
    const answer = ask<Data>(route).then(({ data }) => data);
    const expireIn = (ms: number): void => {
      setTimeout(() => cache.delete(route), Math.max(ms, MIN_FRESH_MS));
    };
    cache.set(route, answer);
    answer.then(
      () => expireIn(FRESH_FACTOR * (performance.now() - began)),
      () => expireIn(0),
    );
  }
  return cache.get(route) as Promise<Data>;
}

export const selectorOf = (metric: string): string => describe(new Map([[NAME, metric]]));

function listing(route: string, metric?: string, range: Parameters = []): Promise<string[]> {
  const parameters: Parameters = [["limit", MAX_ENTRIES], ...range];
  if (metric) parameters.push(["match[]", selectorOf(metric)]);
  return cached(
    `${route}?${parameters.map((pair) => pair.map(encodeURIComponent).join("=")).join("&")}`,
  );
}

async function listingInRange(route: string, metric?: string): Promise<string[]> {
  const { from, to } = spanOf(currentState().range);
  // With whole minutes, the cache also serves a range that ends now.
  const found = await listing(route, metric, [
    ["start", Math.floor(from / MINUTE_MS) * 60],
    ["end", Math.ceil(to / MINUTE_MS) * 60],
  ]);
  return found.length > 0 ? found : listing(route, metric);
}

// A URL path cannot hold every label name, so this applies Prometheus's U__ escaping.
const inPath = (label: string): string =>
  `U__${label.replace(/[^a-z0-9]/giu, (c) => (c === "_" ? "__" : `_${c.codePointAt(0)?.toString(16) ?? ""}_`))}`;

export const labelNames = (metric?: string): Promise<string[]> => listingInRange("labels", metric);
export const labelValues = (label: string, metric?: string): Promise<string[]> =>
  (label === NAME ? listing : listingInRange)(`label/${inPath(label)}/values`, metric);
export const metricNames = (): Promise<string[]> => labelValues(NAME);
export const metadata = (): Promise<Metadata> => cached("metadata");

/** The editor's source of completions. A failed request gives none, and shows no error. */
export const completions: PrometheusClient = {
  labelNames: (metric) =>
    labelNames(metric).then(
      (names) => names.map(labelText),
      () => [],
    ),
  labelValues: (label, metric) => labelValues(label, metric).catch(() => []),
  metricNames: () =>
    metricNames().then(
      (names) => names.map(selectorOf),
      () => [],
    ),
  metricMetadata: () => metadata().catch(() => ({})),
  series: () => Promise.resolve([]),
  flags: () => Promise.resolve({}),
};
