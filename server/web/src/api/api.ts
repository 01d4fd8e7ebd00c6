// The server's HTTP API. Paths are relative, so that a proxy may serve the page under a prefix.
import { askForToken, token } from "./token";

export type Parameters = [name: string, value: string | number][];

export interface Answer<Data> {
  data: Data;
  warnings?: string[];
  infos?: string[];
}

/** The server is unreachable or busy, so the same request may work later. */
export class Unavailable extends Error {}

async function failure(response: Response): Promise<Error> {
  const isJson = response.headers.get("Content-Type") === "application/json";
  const message = isJson
    ? ((await response.json()) as { error: string }).error
    : await response.text();
  const text = message.trim() || `the server answered ${response.status}`;
  return response.status >= 502 ? new Unavailable(text) : new Error(text);
}

export async function ask<Data>(
  route: string,
  parameters: Parameters = [],
  signal?: AbortSignal,
): Promise<Answer<Data>> {
  const body = new URLSearchParams(parameters.map(([name, value]) => [name, String(value)]));
  const sent = token();
  const response = await fetch(`api/v1/${route}`, {
    ...(parameters.length > 0 && { method: "POST", body }),
    headers: sent ? { Authorization: `Bearer ${sent}` } : {},
    signal,
  }).catch(() => {
    signal?.throwIfAborted();
    throw new Unavailable("the server cannot be reached");
  });
  if (response.ok) return (await response.json()) as Answer<Data>;
  if (response.status === 401) askForToken(sent);
  throw await failure(response);
}

/** Runs one task at a time: a new one aborts the last, and the server then drops its query. */
export class LatestTask {
  private controller = new AbortController();

  constructor(private readonly onError: (error: Error) => void) {}

  run(task: (signal: AbortSignal) => Promise<void>): void {
    this.abort();
    const { signal } = (this.controller = new AbortController());
    task(signal).catch((error: unknown) => {
      if (!signal.aborted) this.onError(error instanceof Error ? error : new Error(String(error)));
    });
  }

  abort(): void {
    this.controller.abort();
  }
}

/** Waits for `ms`, and then for as long as the page is hidden. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  do {
    await new Promise((resolve) => setTimeout(resolve, ms));
    signal.throwIfAborted();
  } while (document.hidden);
}
