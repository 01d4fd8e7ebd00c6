import { join } from "node:path";

import { expect, type Page } from "@playwright/test";

import { editor, legend, matches, parameter, ROOT, run, test } from "./fixtures";

const LIKE = { name: "What else moved like this?" };
const NOON = Date.parse("2024-05-01T12:00:00Z");
const MORNING = { from: "2024-05-01T10:00:00Z", to: "2024-05-01T12:00:00Z" };
const wave = (period: number) =>
  Array.from({ length: 121 }, (_, i) => Math.round(50 + 40 * Math.sin(i / period)));

const rangeLength = (page: Page) =>
  Date.parse(parameter(page, "to")) - Date.parse(parameter(page, "from"));

/** Counts the chart's coloured pixels. They are the data, as the axes and the grid are grey. */
const inked = (page: Page) =>
  page.locator(".result canvas").evaluate((canvas: HTMLCanvasElement) => {
    const { data } = canvas.getContext("2d")!.getImageData(0, 0, canvas.width, canvas.height);
    return data.filter(
      (red, i) => i % 4 === 0 && data[i + 3] > 200 && Math.abs(red - data[i + 2]) > 60,
    ).length;
  });

test("type a query on real data, zoom, correlate and share the URL", async ({
  page,
  fleet,
  context,
}) => {
  await page.goto(fleet.url());
  await editor(page).pressSequentially("sum by (mode) (rate(node_cpu_sec");
  await page.getByRole("option", { name: /^node_cpu_seconds_total/ }).click();
  await editor(page).pressSequentially("[1m]))");
  await editor(page).press("Enter");
  await page.getByRole("link", { name: "Show them" }).click();
  expect(parameter(page, "query")).toBe("sum by (mode) (rate(node_cpu_seconds_total[1m]))");
  await expect(legend(page)).toHaveCount(8);
  await expect.poll(() => inked(page)).toBeGreaterThan(500);

  const whole = rangeLength(page);
  const { x, y, width } = (await page.locator(".u-over").boundingBox())!;
  await page.mouse.move(x + width / 4, y + 50);
  await page.mouse.down();
  await page.mouse.move(x + (3 * width) / 4, y + 50, { steps: 4 });
  await page.mouse.up();
  await expect.poll(() => rangeLength(page) / whole).toBeCloseTo(0.5, 1);

  await legend(page).filter({ hasText: '"user"' }).getByRole("button", LIKE).click();
  await expect(matches(page).locator("canvas")).toHaveCount(12);
  await expect(
    matches(page)
      .filter({ hasText: /node_cpu_seconds_total.*"user"/ })
      .first(),
  ).toContainText(/^\+0\.\d{3}rate/);

  const shared = await context.newPage();
  await shared.goto(page.url());
  await expect(editor(shared)).toHaveText(parameter(page, "query"));
  await expect(matches(shared)).toHaveText(await matches(page).allTextContents());
  await expect(legend(shared)).toHaveText(await legend(page).allTextContents());

  await page.goBack();
  await page.goBack();
  await expect(matches(page).first()).toBeHidden();
  expect(rangeLength(page)).toBe(whole);
});

test("names and labels are text, and any of them can be correlated", async ({ page, server }) => {
  const label = `<script>alert(1)</script>"\\$1`;
  const name = "<img src=x onerror=alert(2)>";
  await server.start();
  server.importSeries(
    NOON,
    [{ __name__: name, "<b>": label }, wave(5)],
    [{ __name__: name, "<b>": label, constructor: "more" }, wave(9)],
    [{ __name__: "inf", note: label }, wave(5).map((value) => -value)],
  );
  await page.goto(server.url(MORNING));
  await page.getByRole("button", { name }).click();
  await expect(page.getByRole("link", { name: label })).toBeVisible();
  await expect(legend(page).first()).toContainText("<script>alert(1)</script>");

  for (const suffix of ["", " * 2 # twice"]) {
    await run(page, parameter(page, "query") + suffix);
    await legend(page).filter({ hasNotText: "more" }).getByRole("button", LIKE).click();
    await expect(matches(page).filter({ hasText: '{"inf", note="<script>' })).toContainText(
      /^-(1\.000|0\.9)/,
    );
  }
  await page.getByRole("button", { name: "Table", exact: true }).click();
  await expect(page.getByRole("cell", { name: label })).toHaveCount(2);
  await page.getByRole("link", { name: "Storage" }).click();
  await expect(page.getByRole("link", { name })).toBeVisible();
  await expect(page.locator("main script, main img:not(.cm-widgetBuffer)")).toHaveCount(0);
});

test("an error points at its place", async ({ page, fleet }) => {
  await page.goto(fleet.url());
  await run(page, 'sum(\n  up{job="🦍"} oops)');
  await expect(page.getByRole("alert")).toContainText("2:15: expected");
  await expect(page.getByRole("alert").locator("mark")).toHaveText("oops");
  await expect(page.locator(".cm-lintRange-error")).toHaveText("oops");
  await run(page, "no_such_metric");
  await expect(page.getByText("Nothing is stored for no_such_metric.")).toBeVisible();
  await expect(page.getByRole("alert")).toHaveCount(0);
});

test("values have units, and the table has them exactly", async ({ page, server }) => {
  await server.start();
  const rising = (by: number) => wave(1).map((_, i) => i * by);
  server.importSeries(
    NOON,
    [{ __name__: "sent_bytes_total" }, rising(60 * 1536)],
    [{ __name__: "wait_seconds" }, [0.0123456789]],
    [{ __name__: "full_ratio" }, [0.25]],
  );
  await page.goto(server.url(MORNING));
  for (const [query, last] of [
    ["sent_bytes_total", "10.55 MiB"],
    ["sum(rate(sent_bytes_total[5m]))", "1.5 KiB/s"],
    ["sent_bytes_total * 8", "88.47M"],
    ["count(sent_bytes_total)", "1"],
    ["topk(1, full_ratio)", "25%"],
    ["wait_seconds", "12.35 ms"],
  ]) {
    await run(page, query);
    await expect(legend(page).getByRole("cell").last()).toHaveText(last);
  }
  // A lone sample has no line, and must be drawn all the same.
  await expect.poll(() => inked(page)).toBeGreaterThan(0);
  await page.getByRole("button", { name: "Table", exact: true }).click();
  await expect(page.getByRole("cell")).toHaveText(["wait_seconds", "0.0123456789"]);
  await run(page, "sent_bytes_total[3m]");
  await expect(page.getByRole("row")).toContainText(["Time", "13:58:00", "13:59:00", "14:00:00"]);
});

test("lossy data and rollups come with their warnings", async ({ page, server }) => {
  const policies = `policies:
  - {match: rough, lossy: {after: 1d, max_error: 1%}}
  - {match: coarse, keep: 1d, rollups: [{step: 1h}]}`;
  await server.start("--config", server.file("settings.yaml", policies));
  server.importSeries(NOON, [{ __name__: "rough" }, wave(5)], [{ __name__: "coarse" }, wave(5)]);
  await server.compact();
  await page.goto(server.url({ ...MORNING, query: "rough" }));
  await expect(page.locator(".notice")).toContainText("error of up to 1%");
  await run(page, "avg_over_time(coarse[10m])");
  await expect(page.locator(".notice").first()).toContainText("1h");

  await page.getByRole("link", { name: "Storage" }).click();
  const shown = page.getByRole("region", { name: "Policies" });
  await expect(shown).toContainText("modelar within 1%, after 1d");
  await expect(shown).toContainText("1h kept forever");
  await expect(
    page.getByRole("region", { name: "By tier" }).getByRole("cell", { name: "1h" }),
  ).toBeVisible();
});

test("it works by keyboard in a narrow window", async ({ page, server }) => {
  await server.start();
  server.import(join(ROOT, "examples/rooms.csv"));
  await page.setViewportSize({ width: 360, height: 700 });
  await page.goto(server.url());
  const press = async (name: string, key = "Enter") => {
    const isThere = () =>
      page.evaluate((name) => {
        const focused = document.activeElement!;
        return (
          focused !== document.body &&
          (focused.ariaLabel ?? (focused.closest("label") ?? focused).textContent)!.startsWith(name)
        );
      }, name);
    for (let tabs = 0; !(await isThere()); ++tabs) {
      expect(tabs, `tabs to ${name}`).toBeLessThan(100);
      await page.keyboard.press("Tab");
    }
    await page.keyboard.press(key);
  };
  const width = () => page.evaluate(() => document.documentElement.scrollWidth);

  await press("Metrics");
  await press("humidity", "ArrowDown");
  await page.keyboard.press("Enter");
  await expect(editor(page)).toHaveText("temperature");
  await expect(page.getByText("has samples from 2024-05-01 14:00:00")).toBeVisible();
  await press("Show them");
  await expect(legend(page)).toHaveCount(2);
  const both = await inked(page);
  await press('temperature{room="lab"}', "Space");
  await expect.poll(() => inked(page)).not.toBe(both);
  const whole = rangeLength(page);
  await press("Zoom out");
  expect(rangeLength(page) / whole).toBeCloseTo(2, 1);
  expect(await width()).toBe(360);
  await press("Storage");
  await expect(page.getByRole("group", { name: "Series" })).toContainText("24 samples");
  expect(await width()).toBe(360);
});

test("long steps hide no spike and swell no sum", async ({ page, server }) => {
  await server.start();
  server.importSeries(NOON, [{ __name__: "spiky" }, wave(1).map((_, i) => (i === 77 ? 900 : 1))]);
  for (let pod = 0; pod < 6; ++pod)
    server.importSeries(NOON - pod * 1_200_000, [
      { __name__: "alive", pod: `${pod}` },
      Array(14).fill(1),
    ]);
  await page.goto(
    server.url({ query: "spiky", from: "2024-04-05T00:00:00Z", to: "2024-05-02T00:00:00Z" }),
  );
  const greatest = legend(page).getByRole("cell").nth(3);
  await expect(greatest).toHaveText("900");
  await run(page, "sum(alive)");
  await expect(greatest).toHaveText("1");
});

test("an expression over daily samples can be drawn and correlated", async ({ page, server }) => {
  await server.start();
  const rows = wave(5).map(
    (value, day) => `${new Date(NOON + day * 864e5 + 25 * 60_000).toISOString()},${value}`,
  );
  server.import(server.file("daily.csv", `time,sales\n${rows.join("\n")}`));
  await page.goto(
    server.url({ query: "sales * 2", from: "2024-05-01T00:00:00Z", to: "2024-08-20T00:00:00Z" }),
  );
  await expect(page.locator(".notice")).toContainText("each takes the last of");
  await legend(page).getByRole("button", LIKE).click();
  await expect(matches(page)).toContainText(/^\+(1\.000|0\.9\d\d)avg_over_time\(sales\[1d]\)/);
});

test("completion quotes the names that need it", async ({ page, server }) => {
  await server.start();
  server.importSeries(NOON, [{ __name__: "web.hits" }, wave(5)]);
  await page.goto(server.url(MORNING));
  await editor(page).pressSequentially("web");
  await expect(page.getByRole("option", { name: /web.hits/ })).toBeVisible();
  // The editor ignores keys for a moment after its list opens.
  await page.waitForTimeout(300);
  await editor(page).press("Tab");
  await expect(editor(page)).toHaveText('{"web.hits"}');
  await page.getByRole("button", { name: "Table", exact: true }).click();
  await expect(page.getByRole("cell", { name: "web.hits" })).toBeVisible();
});

test("native histograms get an offer of their percentile", async ({ page, server }) => {
  await server.start();
  const histograms = Array.from({ length: 60 }, (_, i) => ({
    timestamp: NOON - (59 - i) * 60_000,
    count: 3 * i,
    sum: i,
    positive: [[0, 3 * i]],
  }));
  const line = JSON.stringify({ metric: { __name__: "wait_seconds" }, histograms });
  server.import(server.file("histograms.jsonl", line));
  server.importSeries(NOON, [{ __name__: "wait_limit" }, wave(5)]);
  await page.goto(server.url(MORNING));

  await run(page, '{__name__=~"wait.*"}');
  await expect(legend(page)).toHaveCount(1);
  await expect(page.locator(".notice.warning")).toContainText("leaves out native histograms");
  await run(page, "wait_seconds");
  await expect(page.getByRole("heading", { name: "native histograms" })).toBeVisible();
  await page.getByRole("link", { name: "Show their 99th percentile" }).click();
  await expect(editor(page)).toHaveText("histogram_quantile(0.99, rate(wait_seconds[5m]))");
  await expect(legend(page)).toHaveCount(1);
  await run(page, "wait_seconds");
  await page.getByRole("button", { name: "Table" }).click();
  await expect(page.getByRole("cell", { name: "count 177, sum 59, buckets 1" })).toBeVisible();
});
