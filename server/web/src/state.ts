// All that the page shows follows from its URL, so that a link shares it and Back undoes a step.
import { type Labels, toLabels } from "./promql/labels";
import { el } from "./ui/dom";
import { formatDuration, makeSpan, parseDuration, type Range } from "./ui/time";

export interface State {
  view: "explore" | "storage";
  query: string;
  range: Range;
  show: "chart" | "table";
  /** The line whose correlated series are shown. */
  like?: Labels;
}

const HOUR = parseDuration("1h");

function readLabels(json: string | null): Labels | undefined {
  try {
    const labels = toLabels(JSON.parse(json ?? "") as Record<string, string>);
    return [...labels.values()].every((value) => typeof value === "string") ? labels : undefined;
  } catch {
    return undefined;
  }
}

export function currentState(): State {
  const url = new URLSearchParams(location.search);
  const from = Date.parse(url.get("from") ?? "");
  const to = Date.parse(url.get("to") ?? "");
  return {
    view: url.get("view") === "storage" ? "storage" : "explore",
    query: url.get("query") ?? "",
    range: from < to ? makeSpan(from, to) : parseDuration(url.get("range") ?? "") || HOUR,
    show: url.get("show") === "table" ? "table" : "chart",
    like: readLabels(url.get("like")),
  };
}

function urlOf(changes: Partial<State>): string {
  const { view, query, range, show, like } = { ...currentState(), ...changes };
  const url = new URLSearchParams();
  if (view !== "explore") url.set("view", view);
  if (query) url.set("query", query);
  if (typeof range === "number") {
    url.set("range", formatDuration(range));
  } else {
    for (const end of ["from", "to"] as const)
      url.set(end, new Date(range[end]).toISOString().replace(".000", ""));
  }
  if (show !== "chart") url.set("show", show);
  if (like) url.set("like", JSON.stringify(Object.fromEntries(like)));
  return `?${url.toString()}`;
}

let render: (state: State) => void = () => undefined;

export function followState(renderer: (state: State) => void): void {
  render = renderer;
  addEventListener("popstate", () => render(currentState()));
  render(currentState());
}

export function navigate(changes: Partial<State>, how: "push" | "replace" = "push"): void {
  const url = urlOf(changes);
  if (how === "push" && url !== location.search) history.pushState(null, "", url);
  else history.replaceState(null, "", url);
  render(currentState());
}

export const exploring = (query: string): Partial<State> => ({
  view: "explore",
  query,
  like: undefined,
});

/** A real link, so that it can also be copied or opened in a new tab. */
export function link(text: string, changes: Partial<State>): HTMLAnchorElement {
  const anchor = el("a", { href: urlOf(changes) }, text);
  for (const type of ["pointerenter", "focus"])
    anchor.addEventListener(type, () => (anchor.href = urlOf(changes)));
  anchor.addEventListener("click", (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    navigate(changes);
  });
  return anchor;
}
