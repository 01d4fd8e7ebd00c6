import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

import { test as base, expect, type Page } from "@playwright/test";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const PROGRAM = process.env.SILVERBACK ?? join(ROOT, "build/silverback");

/** The built program, on loopback. */
export class Server {
  private readonly folder = mkdtempSync(join(tmpdir(), "silverback-page-"));
  private process?: ChildProcess;
  http = "127.0.0.1:0";
  private grpc = "";

  async start(...flags: string[]) {
    const listen = ["--http-listen", this.http, "--grpc-listen", "127.0.0.1:0"];
    const child = (this.process = spawn(PROGRAM, ["serve", ...listen, ...flags], {
      cwd: this.folder,
    }));
    let log = "";
    child.stderr.on("data", (text) => (log += text));
    const ready = /HTTP on (\S+), gRPC on (\S+)\n/;
    await expect.poll(() => log).toMatch(ready);
    [, this.http, this.grpc] = ready.exec(log)!;
  }

  async stop() {
    if (this.process?.kill()) expect(await once(this.process, "exit")).toEqual([0, null]);
    this.process = undefined;
  }

  async remove() {
    await this.stop();
    rmSync(this.folder, { recursive: true });
  }

  url(parameters: Record<string, string> = {}) {
    return `http://${this.http}/?${new URLSearchParams(parameters)}`;
  }

  file(name: string, text: string) {
    writeFileSync(join(this.folder, name), text);
    return join(this.folder, name);
  }

  import(path: string) {
    execFileSync(PROGRAM, ["import", "--server", this.grpc, path], { stdio: "pipe" });
  }

  /** Gives each series one sample a minute, with the last at `end`. */
  importSeries(end: number, ...series: [Record<string, string>, number[]][]) {
    const lines = series.map(([metric, values]) =>
      JSON.stringify({
        metric,
        values,
        timestamps: values.map((_, i) => end - (values.length - 1 - i) * 60_000),
      }),
    );
    this.import(this.file("series.jsonl", lines.join("\n")));
  }

  async compact() {
    expect((await fetch(`http://${this.http}/api/v1/admin/compact`, { method: "POST" })).ok).toBe(
      true,
    );
  }
}

export const test = base.extend<{ server: Server }, { fleet: Server }>({
  // eslint-disable-next-line no-empty-pattern
  server: async ({}, use) => {
    const server = new Server();
    await use(server);
    await server.remove();
  },
  fleet: [
    // eslint-disable-next-line no-empty-pattern
    async ({}, use) => {
      const server = new Server();
      await server.start();
      server.import(join(ROOT, "tests/peers/fleet.jsonl.gz"));
      await server.compact();
      await use(server);
      await server.remove();
    },
    { scope: "worker", timeout: 120_000 },
  ],
  // Every test also checks that no script fails, and that nothing is loaded from outside.
  page: async ({ page }, use) => {
    const problems: string[] = [];
    page.on("pageerror", (error) => problems.push(error.message));
    page.on("dialog", (dialog) => problems.push(dialog.message()));
    page.on(
      "console",
      (entry) => /Content Security/.test(entry.text()) && problems.push(entry.text()),
    );
    page.on(
      "request",
      (sent) => /^(http:..127.0.0.1|data):/.test(sent.url()) || problems.push(sent.url()),
    );
    await use(page);
    expect(problems).toEqual([]);
  },
});

export const editor = (page: Page) => page.getByRole("textbox", { name: "Query" });
export const legend = (page: Page) => page.locator(".legend tbody tr");
export const matches = (page: Page) => page.locator(".matches li");
export const parameter = (page: Page, name: string) =>
  new URL(page.url()).searchParams.get(name) ?? "";

export async function run(page: Page, query: string) {
  await editor(page).fill(query);
  await editor(page).press("Enter");
}
