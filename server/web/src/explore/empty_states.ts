// What to say when there is nothing to draw.
import { ask } from "../api/api";
import { isSelector, selectorsIn } from "../promql/expression";
import { exploring, link, type State } from "../state";
import { type Child, el } from "../ui/dom";
import { formatDuration, formatTime, makeSpan, spanOf, stepFor } from "../ui/time";

export const emptyState = (title: string, ...children: Child[]): HTMLElement =>
  el("div", { class: "empty" }, el("h2", {}, title), ...children);

export const noDataYet = (): HTMLElement =>
  emptyState(
    "There is no data yet",
    el("p", {}, "Import a file:"),
    el("pre", {}, "silverback import readings.csv"),
    el("p", {}, "Or add this to prometheus.yml:"),
    el("pre", {}, `remote_write:\n  - url: ${new URL("api/v1/write", location.href).href}`),
    el("p", {}, "Or start the server with --self-monitor, to see its own metrics."),
  );

/** Offers a query that turns the native histograms of a result into lines. */
export function percentileLink(query: string, step: number): HTMLElement {
  // A comment would swallow the rest of its line.
  const inner = query.includes("#") ? `${query}\n` : query.trim();
  const window = formatDuration(Math.max(300_000, step));
  const histograms = isSelector(query) ? `rate(${inner}[${window}])` : inner;
  return link("Show their 99th percentile", exploring(`histogram_quantile(0.99, ${histograms})`));
}

/** Says whether the range, a selector or the rest of the query is to blame. */
export async function whyEmpty(
  { query, range, show }: State,
  signal: AbortSignal,
): Promise<HTMLElement> {
  const span = spanOf(range);
  const extents = await Promise.all(
    selectorsIn(query)
      .slice(0, 8)
      .map(async (selector) => {
        const { data } = await ask<{ firstMs: number; lastMs: number } | null>(
          "extent",
          [["match[]", selector]],
          signal,
        );
        return { code: el("code", {}, selector), data };
      }),
  );
  const missing = extents.find(({ data }) => !data);
  const unmatched = missing && el("p", {}, "Nothing is stored for ", missing.code, ".");
  // A query with `offset` or `@` reads times outside the range that is shown.
  const isShifted = /\boffset\b|@/.test(query.replace(/"(\\.|[^"])*"/g, ""));
  for (const { code, data } of extents) {
    if (!data || isShifted) continue;
    const { firstMs, lastMs } = data;
    if (firstMs <= span.to && lastMs >= (show === "table" ? span.to - 60_000 : span.from)) continue;
    // A chart's last step must not fall short of the last sample.
    const margin = show === "table" ? 0 : stepFor({ from: firstMs, to: lastMs });
    return emptyState(
      show === "table" ? "No samples at the end of this range" : "No samples in this range",
      el("p", {}, code),
      el("p", {}, `has samples from ${formatTime(firstMs)} to ${formatTime(lastMs)}.`),
      el("p", {}, link("Show them", { range: makeSpan(firstMs, lastMs + margin) })),
      unmatched,
    );
  }
  if (unmatched) return emptyState("No series match", unmatched);
  if (show === "table" && isSelector(query)) {
    const raw = `${query}[${formatDuration(span.to - span.from)}]`;
    return emptyState(
      "No samples at the end of this range",
      link("Show all of the range", { query: raw }),
    );
  }
  return emptyState(
    "The result is empty",
    el(
      "p",
      {},
      "The range may fall in a gap, a window such as [1m] may hold too few samples, or the labels of two sides may not match.",
    ),
  );
}
