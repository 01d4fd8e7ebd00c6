import { currentState, navigate } from "../state";
import { button, el, fill } from "../ui/dom";
import {
  formatDuration,
  formatTime,
  makeSpan,
  parseDuration,
  type Range,
  spanOf,
} from "../ui/time";

const PRESETS = "5m 15m 1h 6h 1d 7d 30d 1y".split(" ").map(parseDuration);

/** Makes a button that moves the range's ends by the fractions `start` and `end` of its length. */
function mover(text: string, name: string, start: number, end: number): HTMLElement {
  const move = (): void => {
    const { from, to } = spanOf(currentState().range);
    navigate({ range: makeSpan(from + start * (to - from), to + end * (to - from)) });
  };
  return button(text, move, { "aria-label": name, title: name });
}

export class RangePicker {
  private readonly preset = el("select", { "aria-label": "Time range" });
  private readonly from = el("input", { type: "datetime-local", step: 1, "aria-label": "From" });
  private readonly to = el("input", { type: "datetime-local", step: 1, "aria-label": "To" });
  private readonly ends = el(
    "form",
    { class: "row" },
    this.from,
    this.to,
    el("button", {}, "Apply"),
  );

  readonly element = el(
    "div",
    { class: "row" },
    this.preset,
    el(
      "div",
      { class: "group" },
      mover("←", "Earlier", -0.5, -0.5),
      mover("−", "Zoom out", -0.5, 0.5),
      mover("+", "Zoom in", 0.25, -0.25),
      mover("→", "Later", 0.5, 0.5),
    ),
    this.ends,
  );

  constructor() {
    this.preset.addEventListener("change", () => {
      const { from, to } = spanOf(currentState().range);
      navigate({ range: Number(this.preset.value) || makeSpan(from, to) });
    });
    this.ends.addEventListener("input", () => {
      const isInOrder = Date.parse(this.from.value) < Date.parse(this.to.value);
      this.to.setCustomValidity(isInOrder ? "" : "The end must be after the start.");
    });
    this.ends.addEventListener("submit", (event) => {
      event.preventDefault();
      navigate({ range: makeSpan(Date.parse(this.from.value), Date.parse(this.to.value)) });
    });
  }

  show(range: Range): void {
    const isLive = typeof range === "number";
    const lengths = [...new Set(isLive ? [...PRESETS, range] : PRESETS)].sort((a, b) => a - b);
    fill(
      this.preset,
      ...lengths.map((value) => el("option", { value }, `Last ${formatDuration(value)}`)),
      el("option", { value: 0 }, "From, to"),
    );
    this.preset.value = String(isLive ? range : 0);
    this.ends.hidden = isLive;
    this.from.value = formatTime(spanOf(range).from);
    this.to.value = formatTime(spanOf(range).to);
    this.to.setCustomValidity("");
  }
}
