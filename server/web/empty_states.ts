// What to say when there is nothing to draw.
import { ask } from "./api";
import { type Child, el } from "./dom";
import { selectorsIn } from "./expression";
import { link, type State } from "./state";
import { formatTime, makeSpan, spanOf, stepFor } from "./time";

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

/** Says whether the range, a selector or the rest of the query is to blame. */
export async function whyEmpty(
  { query, range, show }: State,
  signal: AbortSignal,
): Promise<HTMLElement> {
  const span = spanOf(range);
  for (const selector of selectorsIn(query).slice(0, 8)) {
    const { data } = await ask<{ firstMs: number; lastMs: number } | null>(
      "extent",
      [["match[]", selector]],
      signal,
    );
    const code = el("code", {}, selector);
    if (!data)
      return emptyState("No series match", el("p", {}, "Nothing is stored for ", code, "."));
    const { firstMs, lastMs } = data;
    if (firstMs <= span.to && lastMs >= (show === "table" ? span.to - 60_000 : span.from)) continue;
    // A chart's last step must not fall short of the last sample.
    const margin = show === "table" ? 0 : stepFor({ from: firstMs, to: lastMs });
    return emptyState(
      show === "table" ? "No samples at the end of this range" : "No samples in this range",
      el("p", {}, code),
      el("p", {}, `has samples from ${formatTime(firstMs)} to ${formatTime(lastMs)}.`),
      el("p", {}, link("Show them", { range: makeSpan(firstMs, lastMs + margin) })),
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
