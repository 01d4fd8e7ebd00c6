import { expect } from "@playwright/test";

import { test } from "./fixtures";

test("a page on a rebound name cannot pass for Grafana", async ({
  server,
  playwright,
  launchOptions,
}) => {
  // The server takes this spelling of 127.0.0.1 for an address beyond loopback.
  server.http = "127.1:0";
  await server.start("--allow-anonymous");
  const rebinding = "--host-resolver-rules=MAP rebound.test 127.0.0.1";
  const browser = await playwright.chromium.launch({
    ...launchOptions,
    args: [...(launchOptions.args ?? []), rebinding, "--user-agent=Grafana/12.1.0"],
  });
  // The flag stands for Firefox, which lets a script choose its User-Agent.
  const page = await browser.newPage();
  await page.goto(`http://rebound.test:${new URL(server.url()).port}/-/healthy`);
  const statuses = await page.evaluate(() => {
    const forged: Record<string, string>[] = [
      {},
      { "Sec-Fetch-Site": "same-origin" },
      { "Sec-Fetch-Site": "same-origin", "Accept-Language": "" },
    ];
    return Promise.all(
      forged.map(async (headers) => (await fetch("/api/v1/labels", { headers })).status),
    );
  });
  await browser.close();
  expect(statuses).toEqual([403, 403, 403]);
});
