// Lists the server's metric names and labels over all time, since imported data may be years old.
import type { PrometheusClient } from "@prometheus-io/codemirror-promql";

import { describe, labelText, NAME } from "../promql/labels";
import { ask, type Parameters } from "./api";

const MAX_ENTRIES = 50_000;
const FRESH_MS = 2000;

export type Metadata = Record<string, { type: string; help: string }[]>;

const cache = new Map<string, Promise<unknown>>();

function cached<Data>(route: string): Promise<Data> {
  if (!cache.has(route)) {
    cache.set(
      route,
      ask<Data>(route).then(({ data }) => data),
    );
    setTimeout(() => cache.delete(route), FRESH_MS);
  }
  return cache.get(route) as Promise<Data>;
}

export const selectorOf = (metric: string): string => describe(new Map([[NAME, metric]]));

function listing(route: string, metric?: string): Promise<string[]> {
  const parameters: Parameters = [["limit", MAX_ENTRIES]];
  if (metric) parameters.push(["match[]", selectorOf(metric)]);
  return cached(
    `${route}?${parameters.map((pair) => pair.map(encodeURIComponent).join("=")).join("&")}`,
  );
}

// A URL path cannot hold every label name, so this applies Prometheus's U__ escaping.
const inPath = (label: string): string =>
  `U__${label.replace(/[^a-z0-9]/giu, (c) => (c === "_" ? "__" : `_${c.codePointAt(0)?.toString(16) ?? ""}_`))}`;

export const labelNames = (metric?: string): Promise<string[]> => listing("labels", metric);
export const labelValues = (label: string, metric?: string): Promise<string[]> =>
  listing(`label/${inPath(label)}/values`, metric);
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
