// The chart of a query, with its legend.
import { type Line, numbersOf, type Plot } from "../api/lines";
import { navigate } from "../state";
import { Chart, colourOf } from "../ui/chart";
import { button, el, fill, table } from "../ui/dom";
import { formatTime } from "../ui/time";
import { formatValue, type Unit } from "../ui/units";

const [MIN, MAX, LAST] = [2, 3, 4];

export class Graph {
  readonly element = el("div");
  private readonly chart: Chart;
  private readonly legend: HTMLElement;
  private readonly rows: HTMLTableRowElement[];
  private readonly pointed = el("p", { class: "hint pointed" });
  private pointedIndex?: number;
  private nearLine?: number;

  constructor(
    private plot: Plot,
    private readonly unit: Unit,
  ) {
    this.chart = new Chart(plot, {
      unit,
      onZoom: (range) => navigate({ range }),
      onPoint: (index) => {
        this.pointedIndex = index;
        this.showValues();
      },
      onNear: (line) => {
        this.nearLine = line;
        this.showValues();
      },
    });
    const cells = plot.lines.map((line, i) => [
      this.toggle(line, i),
      button("What else moved like this?", () => navigate({ like: line.labels }), {
        class: "quiet like",
        "aria-description": line.name,
      }),
      "",
      "",
      "",
    ]);
    this.legend = table(["Series", "", "Min", "Max", "Last"], cells, 3);
    this.legend.classList.add("legend");
    this.rows = [...this.legend.querySelectorAll("tr")];
    this.rows.slice(1).forEach((row, i) => {
      row.addEventListener("pointerenter", () => this.chart.highlight(i));
      row.addEventListener("pointerleave", () => this.chart.highlight(undefined));
    });
    fill(this.element, this.chart.element, this.pointed, this.legend);
    this.showSummaries();
  }

  /** Redraws in place, keeping the focus and hidden lines. Returns false if the lines differ. */
  update(plot: Plot): boolean {
    const names = ({ lines }: Plot): string => lines.map(({ name }) => name).join("\n");
    if (names(plot) !== names(this.plot)) return false;
    this.plot = plot;
    this.chart.update(plot);
    this.showSummaries();
    return true;
  }

  destroy(): void {
    this.chart.destroy();
  }

  private toggle(line: Line, index: number): HTMLElement {
    const box = el("input", { type: "checkbox", checked: "" });
    box.style.accentColor = colourOf(index);
    box.addEventListener("change", () => this.chart.setShown(index, box.checked));
    return el("label", { class: "series" }, box, el("span", {}, line.name));
  }

  private setCell(row: number, column: number, value: string | number | null | undefined): void {
    const cell = this.rows[row]?.cells[column];
    if (cell)
      cell.textContent = typeof value === "number" ? formatValue(value, this.unit) : (value ?? "–");
  }

  private showSummaries(): void {
    this.plot.lines.forEach((line, i) => {
      const numbers = numbersOf(line);
      this.setCell(i + 1, MIN, numbers.length > 0 ? Math.min(...numbers) : null);
      this.setCell(i + 1, MAX, numbers.length > 0 ? Math.max(...numbers) : null);
    });
    this.showValues();
  }

  private showValues(): void {
    const { times, lines } = this.plot;
    const index = this.pointedIndex ?? -1;
    const time = times[index];
    this.setCell(0, LAST, time === undefined ? "Last" : "Value");
    lines.forEach(({ values }, i) => {
      this.setCell(
        i + 1,
        LAST,
        time === undefined ? values.findLast((value) => value != null) : values[index],
      );
      this.rows[i + 1]?.classList.toggle("near", i === this.nearLine);
    });
    const near = lines[this.nearLine ?? -1];
    const value = near?.values[index];
    this.pointed.textContent =
      time === undefined
        ? "Drag across the chart to zoom."
        : [
            formatTime(time),
            ...(near && value != null ? [formatValue(value, this.unit), near.name] : []),
          ].join(" · ");
  }
}
