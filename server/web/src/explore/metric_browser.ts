import { LatestTask } from "../api/api";
import { labelNames, labelValues, metadata, metricNames, selectorOf } from "../api/catalogue";
import { describe, NAME } from "../promql/labels";
import { exploring, link, navigate } from "../state";
import { button, el, fill, hint, wrapping } from "../ui/dom";
import { formatCount } from "../ui/units";

const MAX_NAMES = 200;
const MAX_LABELS = 20;
const MAX_VALUES = 12;

export class MetricBrowser {
  private readonly filter = el("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": "Filter metrics",
  });
  private readonly list = el("ul");
  private listed = "";
  private readonly status = hint();
  private readonly details = el("div", { class: "details" });
  private readonly listing = new LatestTask(({ message }) => fill(this.status, message));
  private readonly describing = new LatestTask(({ message }) => fill(this.details, hint(message)));

  readonly element = el(
    "details",
    { class: "panel browser", ...(matchMedia("(min-width: 900px)").matches && { open: "" }) },
    el("summary", {}, "Metrics"),
    this.filter,
    this.list,
    this.status,
  );

  constructor() {
    this.filter.addEventListener("input", () => this.refresh());
    addEventListener("focus", () => this.refresh());
    // The list is one stop for Tab, however long; arrows move within it.
    this.element.addEventListener("keydown", (event) => {
      const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (move === undefined) return;
      event.preventDefault();
      const stops = [this.filter, ...this.list.querySelectorAll<HTMLElement>("button, a")];
      stops[stops.indexOf(event.target as HTMLElement) + move]?.focus();
    });
  }

  refresh(): void {
    this.listing.run(async (signal) => {
      const all = await metricNames();
      signal.throwIfAborted();
      const words = this.filter.value.toLowerCase().split(" ");
      const names = all.filter((name) => words.every((word) => name.toLowerCase().includes(word)));
      const listed = names.slice(0, MAX_NAMES);
      // The focus and the open metric stay, unless the list has changed.
      if (listed.join("\n") !== this.listed)
        fill(this.list, ...listed.map((name, i) => this.entry(name, i === 0)));
      this.listed = listed.join("\n");
      fill(
        this.status,
        all.length === 0
          ? "None yet."
          : `${formatCount(listed.length)} of ${formatCount(all.length)}`,
      );
    });
  }

  private entry(name: string, isFirst: boolean): HTMLElement {
    const choose = (): void => {
      navigate(exploring(selectorOf(name)));
      fill(this.details);
      item.append(this.details);
      this.describing.run((signal) => this.describe(name, signal));
    };
    const item = el(
      "li",
      {},
      button(wrapping(name), choose, {
        class: "quiet",
        "aria-label": name,
        tabindex: isFirst ? 0 : -1,
      }),
    );
    return item;
  }

  private async describe(metric: string, signal: AbortSignal): Promise<void> {
    const labels = (await labelNames(metric)).filter((label) => label !== NAME);
    const rows = labels.slice(0, MAX_LABELS).map(async (label) => {
      const values = await labelValues(label, metric);
      const links = values.slice(0, MAX_VALUES).map((value) =>
        link(
          value,
          exploring(
            describe(
              new Map([
                [NAME, metric],
                [label, value],
              ]),
            ),
          ),
        ),
      );
      const more = values.length - links.length;
      return el("p", {}, el("b", {}, label), ...links, more > 0 && `and ${formatCount(more)} more`);
    });
    const [known, shown] = await Promise.all([metadata(), Promise.all(rows)]);
    signal.throwIfAborted();
    const info = Object.hasOwn(known, metric) ? known[metric]?.[0] : undefined;
    const rate = `rate(${selectorOf(metric)}[5m])`;
    const isCounter = info?.type === "counter" || metric.endsWith("_total");
    fill(
      this.details,
      info && hint(info.help),
      isCounter && el("p", {}, link("Show its rate", exploring(rate))),
      ...shown,
    );
  }
}
