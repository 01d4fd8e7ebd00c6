// The Explore view.
import { LatestTask, pause, Unavailable } from "../api/api";
import { metricNames } from "../api/catalogue";
import { fetchPlot, MAX_LINES, type Plot } from "../api/lines";
import { unitOf } from "../promql/expression";
import { currentState, exploring, navigate, type State } from "../state";
import { button, el, fill, refill } from "../ui/dom";
import { errorNotice, noticesOf, warningNotice } from "../ui/notices";
import { formatDuration, formatTime, parseDuration, spanOf, stepFor } from "../ui/time";
import { Editor } from "./editor";
import { emptyState, noDataYet, percentileLink, whyEmpty } from "./empty_states";
import { Graph } from "./graph";
import { Matches } from "./matches";
import { MetricBrowser } from "./metric_browser";
import { RangePicker } from "./range_picker";
import { fetchTable, MAX_ROWS } from "./value_table";

const OWN_METRIC = "silverback_memory_bytes";
const MIN_REFRESH_MS = 2000;

export class Explore {
  private readonly editor = new Editor(() => this.run());
  private readonly picker = new RangePicker();
  private readonly browser = new MetricBrowser();
  private readonly matches = new Matches();
  private readonly notices = el("div");
  private readonly summary = el("div", { class: "hint" });
  private readonly result = el("div", { class: "result" });
  private readonly tabs = (["chart", "table"] as const).map((show) =>
    button(
      show === "chart" ? "Chart" : "Table",
      () =>
        navigate({
          show,
          ...(this.editor.text !== this.shownQuery && exploring(this.editor.text)),
        }),
      { value: show },
    ),
  );
  private readonly task = new LatestTask((error) => this.showError(error));
  private graph?: Graph;
  private shownQuery?: string;

  readonly element = el(
    "main",
    { class: "explore" },
    el(
      "div",
      { class: "column" },
      el(
        "section",
        { class: "panel", "aria-label": "Result" },
        el(
          "div",
          { class: "query" },
          this.editor.element,
          button("Run", () => this.run(), { class: "primary" }),
        ),
        el(
          "div",
          { class: "row apart" },
          this.picker.element,
          el("div", { class: "group" }, ...this.tabs),
        ),
        this.notices,
        this.result,
        this.summary,
      ),
      this.matches.element,
    ),
    this.browser.element,
  );

  show(state: State): void {
    this.browser.refresh();
    // A change of range must not overwrite a query that is being edited.
    if (state.query !== this.shownQuery) {
      this.editor.text = this.shownQuery = state.query;
      this.showInstead();
    }
    this.editor.clearError();
    this.picker.show(state.range);
    for (const tab of this.tabs) tab.ariaPressed = String(tab.value === state.show);
    this.matches.hide();
    this.result.ariaBusy = "true";
    this.task.run((signal) =>
      state.query.trim() ? this.follow(state, signal) : this.welcome(signal),
    );
  }

  hide(): void {
    this.task.abort();
    this.matches.hide();
    this.shownQuery = undefined;
  }

  private run(): void {
    navigate(exploring(this.editor.text));
  }

  private async welcome(signal: AbortSignal): Promise<void> {
    fill(this.notices);
    let names = await metricNames();
    signal.throwIfAborted();
    if (names.length === 0) this.showInstead(noDataYet());
    while (names.length === 0) {
      await pause(MIN_REFRESH_MS, signal);
      names = await metricNames().catch(() => []);
      signal.throwIfAborted();
      this.browser.refresh();
    }
    if (names.includes(OWN_METRIC) && location.search === "" && !this.editor.text) {
      navigate({ query: OWN_METRIC, range: parseDuration("5m") }, "replace");
      return;
    }
    this.showInstead(emptyState("Type a query, or pick a metric"));
  }

  /** Draws the query. A chart that ends now is redrawn as time passes, also after an outage. */
  private async follow(state: State, signal: AbortSignal): Promise<void> {
    const isLive = typeof state.range === "number" && state.show === "chart";
    for (let like = state.like; ;) {
      const began = performance.now();
      try {
        const plot = await this.load(state, signal);
        if (plot && like) this.matches.show(state.query, like, plot);
        like = undefined;
      } catch (error) {
        if (!isLive || !(error instanceof Unavailable)) throw error;
        this.result.ariaBusy = "false";
        fill(this.notices, errorNotice(error));
      }
      if (!isLive) return;
      // A slow query must not keep the server busy.
      const rest = 10 * (performance.now() - began);
      await pause(Math.max(MIN_REFRESH_MS, stepFor(spanOf(state.range)), rest), signal);
    }
  }

  private async load(state: State, signal: AbortSignal): Promise<Plot | undefined> {
    const span = spanOf(state.range);
    if (state.show === "table") {
      const answer = await fetchTable(state.query, span.to, signal);
      this.showInstead(answer.data ?? (await whyEmpty(state, signal)));
      fill(this.notices, ...noticesOf(answer, MAX_ROWS));
      fill(this.summary, answer.data && `At ${formatTime(span.to)}, the end of the range`);
      return undefined;
    }
    const step = stepFor(span);
    const answer = await fetchPlot(state.query, span, step, signal);
    const plot = answer.data;
    if (plot.lines.length === 0) {
      const reason = plot.hasHistograms
        ? emptyState(
            "The result is native histograms",
            el("p", {}, percentileLink(state.query, step)),
          )
        : await whyEmpty(state, signal);
      // An unchanged message is not replaced, so that its link keeps the focus.
      if (reason.textContent !== this.result.textContent) this.showInstead(reason);
    } else if (!this.graph?.update(plot)) {
      const graph = new Graph(plot, unitOf(state.query));
      this.showInstead(graph.element);
      this.graph = graph;
    }
    this.result.ariaBusy = "false";
    // Unchanged notices are not replaced, or a screen reader would read them out again.
    const notices = noticesOf(answer, MAX_LINES);
    if (plot.hasHistograms && this.graph)
      notices.push(
        warningNotice(
          "the chart leaves out native histograms. ",
          percentileLink(state.query, step),
        ),
      );
    refill(this.notices, ...notices);
    fill(this.summary, this.graph && `${plot.lines.length} series · step ${formatDuration(step)}`);
    return plot;
  }

  private showInstead(content?: HTMLElement): void {
    this.graph?.destroy();
    this.graph = undefined;
    fill(this.summary);
    fill(this.result, content);
    this.result.ariaBusy = "false";
  }

  private showError(error: Error): void {
    this.showInstead();
    fill(
      this.notices,
      errorNotice(error, this.editor.markError(currentState().query, error.message)),
    );
  }
}
