import { spawn } from "node:child_process";
import { join } from "node:path";

import { expect } from "@playwright/test";

import { ROOT, Server, test } from "./fixtures";

test("Storage shows a cluster's nodes, shards and lag", async ({ page, server }) => {
  const config = server.file("nats.conf", `listen: "127.0.0.1:-1"\njetstream { store_dir: "." }`);
  const broker = spawn("/usr/sbin/nats-server", ["-c", config], { cwd: join(config, "..") });
  const other = new Server();
  try {
    let log = "";
    broker.stderr.on("data", (text) => (log += text));
    const listening = /client connections on (\S+)\n/;
    await expect.poll(() => log).toMatch(listening);
    const flags = ["--cluster", `nats://${listening.exec(log)![1]}`, "--shards", "2", "--node-id"];
    await server.start(...flags, "one");
    await other.start(...flags, "two");
    server.import(join(ROOT, "examples/rooms.csv"));
    await page.goto(server.url());
    await page.getByRole("link", { name: "Storage" }).click();
    const rows = (name: string) => page.getByRole("region", { name }).locator("tbody tr");
    await expect(rows("Nodes")).toHaveText([/^onelive127.*24[04]0$/, /^twolive127.*24[04]0$/]);
    await expect(rows("Shards")).toHaveText([/^0wholeone, two\d0$/, /^1wholeone, two\d0$/]);

    await other.stop();
    server.import(join(ROOT, "examples/rooms.csv"));
    await expect(page.getByText("these shards lack an owner: 0, 1")).toBeVisible();
    await expect(rows("Nodes").last()).toHaveText(/^twostopped.*24[04][1-9]$/);
    broker.kill();
    await expect(page.getByText("this node is out of touch")).toBeVisible();
  } finally {
    broker.kill("SIGKILL");
    await other.remove();
  }
});
