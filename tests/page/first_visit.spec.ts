import { join } from "node:path";

import { expect } from "@playwright/test";

import { editor, legend, ROOT, test } from "./fixtures";

test("an empty server says how to send it data", async ({ page, server }) => {
  await server.start();
  await page.goto(server.url({ range: "soon", from: "x", like: "null" }));
  await expect(page.getByText("There is no data yet")).toBeVisible();
  await expect(page.getByText(server.url().replace("?", "api/v1/write"))).toBeVisible();
  server.importSeries(Date.now(), [{ __name__: "arrived" }, [1]]);
  await expect(page.getByRole("button", { name: "arrived" })).toBeVisible();
});

test("with --self-monitor there is a live chart, which outlasts a restart", async ({
  page,
  server,
}) => {
  await server.start("--self-monitor");
  await page.goto(server.url());
  await expect(editor(page)).toHaveText("silverback_memory_bytes");
  await expect(legend(page)).toHaveCount(3);
  await server.stop();
  await expect(page.getByRole("alert")).toContainText("cannot be reached");
  await page.getByRole("button", { name: "Run", exact: true }).click();
  await server.start("--self-monitor");
  await expect(page.getByRole("alert")).toHaveCount(0);
  await page.getByRole("link", { name: "Storage" }).click();
  await expect(page.getByRole("group", { name: "Ingest" }).locator("strong")).toHaveText(
    /^[1-9]\d*\/s$/,
  );
});

test("it asks for a token", async ({ page, server }) => {
  const token = "0123456789abcdef";
  await server.start("--self-monitor", "--token-file", server.file("tokens", `read ${token}\n`));
  await page.goto(server.url({ query: "silverback_series" }));
  for (const [reason, entered] of [
    ["needs a token", "wrong"],
    ["does not know that token", token],
  ]) {
    await expect(page.getByRole("dialog")).toContainText(reason);
    await page.keyboard.type(`${entered}\n`);
  }
  await expect(legend(page)).toHaveCount(1);
  expect(page.url()).not.toContain(token);
});

test("the theme is the system's until one is chosen", async ({ page, fleet }) => {
  await page.emulateMedia({ colorScheme: "dark" });
  await page.goto(fleet.url());
  await expect(page.locator("html")).toHaveCSS("color-scheme", "dark");
  await page.getByRole("button", { name: "Light", exact: true }).click();
  await page.reload();
  await expect(page.getByRole("button", { name: "Dark", exact: true })).toBeVisible();
  await expect(page.locator("html")).toHaveCSS("color-scheme", "light");
});

test("the Storage view ranks the live series, and all on request", async ({ page, server }) => {
  await server.start("--self-monitor");
  server.import(join(ROOT, "examples/rooms.csv"));
  await page.goto(server.url({ view: "storage" }));
  await expect(page.getByRole("group", { name: "Series" })).toContainText(
    /[1-9]\d* series are live/,
  );
  const ranking = (name: string) => page.getByRole("region", { name });
  await expect(ranking("Labels with the most live series")).toContainText("job=silverback");
  await page.getByRole("button", { name: "Count ended series too" }).click();
  await expect(ranking("Labels with the most values")).toContainText("room");
});

test("the Storage view shows what is stored", async ({ page, fleet }) => {
  await page.goto(fleet.url({ view: "storage" }));
  await expect(page.getByRole("group", { name: "Series" })).toContainText("3,4041,620,561 samples");
  await expect(page.getByRole("group", { name: "Memory" })).toContainText(/iB of [\d.,]+ .iB/);
  await expect(page.getByRole("row", { name: /^raw 1,620,561 .* 0\.\d+$/ })).toBeVisible();
  await expect(page.getByRole("region", { name: "By codec" })).toContainText("constant");
  await expect(
    page.getByRole("region", { name: /^Labels with the most (live )?series$/ }),
  ).toContainText("job=");
  const busiest = page
    .getByRole("region", { name: /^Names with the most (live )?series$/ })
    .getByRole("link")
    .first();
  const name = await busiest.textContent();
  await busiest.click();
  await expect(editor(page)).toHaveText(name!);
});
