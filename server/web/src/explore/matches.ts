// "What else moved like this?": the correlation search, with a chart of each match.
import { ask, LatestTask } from "../api/api";
import { fetchPlot, type Plot } from "../api/lines";
import { isSelector, unitOf } from "../promql/expression";
import { apartFrom, describe, type Labels, narrow } from "../promql/labels";
import { exploring, link, navigate } from "../state";
import { Chart } from "../ui/chart";
import { button, el, fill, hint } from "../ui/dom";
import { errorNotice, noticesOf } from "../ui/notices";
import { formatDuration, stepFor } from "../ui/time";
import { formatCount } from "../ui/units";

const MAX_MATCHES = 12;

interface Found {
  targetExpression: string;
  step: number;
  candidates: number;
  result: { expression: string; correlation: number }[];
}

export class Matches {
  readonly element = el("section", {
    class: "panel",
    "aria-label": "What else moved like this",
    hidden: "",
  });
  private readonly body = el("div");
  private readonly task = new LatestTask((error) => fill(this.body, errorNotice(error)));
  private charts: Chart[] = [];

  hide(): void {
    this.task.abort();
    for (const chart of this.charts.splice(0)) chart.destroy();
    this.element.hidden = true;
  }

  /** Searches for series like the line with the labels `like`. `plot` is the result of `query`. */
  show(query: string, like: Labels, plot: Plot): void {
    this.hide();
    const title = el(
      "h2",
      {},
      "What else moved like ",
      el("code", {}, like.size > 0 ? describe(like) : query),
    );
    const close = button("Close", () => navigate({ like: undefined }));
    fill(this.body, hint("Searching…"));
    fill(this.element, el("div", { class: "row apart" }, title, close), this.body);
    this.element.hidden = false;
    this.task.run((signal) => this.search(query, like, plot, signal));
  }

  private async search(
    query: string,
    like: Labels,
    plot: Plot,
    signal: AbortSignal,
  ): Promise<void> {
    const { span, lines } = plot;
    let reference = lines.find(({ name }) => name === describe(like));
    if (!reference) throw new Error("that line has no samples in this range");
    const only = apartFrom(
      like,
      lines.map(({ labels }) => labels),
    );
    const isStored = isSelector(query);
    const target = isStored ? describe(only) : lines.length > 1 ? narrow(query, only) : query;
    const answer = await ask<Found>(
      "correlate",
      [
        ["query", target],
        ["start", span.from / 1e3],
        ["end", span.to / 1e3],
        ["limit", MAX_MATCHES],
      ],
      signal,
    );
    const { targetExpression, step, candidates, result } = answer.data;
    const stepMs = Math.round(step * 1e3);

    const draw = async (expression: string): Promise<Plot> =>
      (await fetchPlot(expression, span, stepFor(span), signal)).data;
    if (targetExpression !== target)
      reference = (await draw(targetExpression)).lines[0] ?? reference;
    const fetched = await Promise.all(
      result.map(async (match) => ({ match, plot: await draw(match.expression) })),
    );
    const cards = fetched.map(({ match, plot }) => {
      const line = plot.lines[0] ?? { name: "", labels: like, values: plot.times.map(() => null) };
      const chart = new Chart(
        { ...plot, lines: [line, { ...reference, extremes: undefined }] },
        {
          unit: unitOf(match.expression),
          hasReference: true,
          onZoom: (range) => navigate({ range }),
        },
      );
      this.charts.push(chart);
      const score = match.correlation.toLocaleString("en", {
        signDisplay: "always",
        minimumFractionDigits: 3,
      });
      return el(
        "li",
        {},
        el(
          "p",
          {},
          el("b", { title: "Pearson's coefficient" }, score),
          link(match.expression, exploring(match.expression)),
        ),
        chart.element,
      );
    });
    const searched = `${formatCount(candidates)} series, compared at a step of ${formatDuration(stepMs)}`;
    fill(
      this.body,
      ...noticesOf(answer, MAX_MATCHES),
      hint(
        cards.length > 0
          ? `The closest of ${searched}. The dashed line is the one you chose, on a scale of its own.`
          : `Nothing else moved: ${searched}.`,
      ),
      el("ol", { class: "matches" }, ...cards),
    );
    this.element.scrollIntoView({ block: "nearest" });
  }
}
