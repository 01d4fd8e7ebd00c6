// The Storage view.
import { ask, LatestTask, pause } from "../api/api";
import { selectorOf } from "../api/catalogue";
import { exploring, link } from "../state";
import { button, type Child, el, fill, hint, refill, section, table } from "../ui/dom";
import { errorNotice, warningNotice } from "../ui/notices";
import { BYTES, formatCount, formatValue, PLAIN, rateOf } from "../ui/units";
import { type Cluster, clusterPanels, clusterTroubles } from "./cluster";

const POLL_MS = 2000;
// The rate is taken over this many polls, as senders write in bursts.
const POLLS_KEPT = 16;

interface Policy {
  match: string;
  keep: string;
  codec?: string;
  rollups: { step: string; keep: string }[];
  lossy?: { after: string; codec: string; max_error: string };
}

interface Status {
  version: string;
  timeMs: number;
  writable: boolean;
  series: number;
  liveSeries: number;
  samples: number;
  acceptedSamples: number;
  sampleBytes: number;
  evictedBytes: number;
  losses: number;
  memory: Record<"resident" | "limit" | "index" | "openBlocks" | "sealedBlocks", number>;
  codecs: { name: string; samples: number; valueBytes: number }[];
  tiers: { step: string; buckets: number; bytes: number }[];
  policies: Policy[];
}

type Ranking = { name: string; value: number }[];
type Cardinality = Record<
  "seriesCountByMetricName" | "seriesCountByLabelValuePair" | "labelValueCountByLabelName",
  Ranking
> & { headStats: { numSeries: number } };

const bytes = (count: number): string => formatValue(count, BYTES);
const density = (size: number, count: number): string =>
  count > 0 ? formatCount(size / count, 3) : "–";
const sizeCells = (count: number, size: number): string[] => [
  formatCount(count),
  bytes(size),
  density(size, count),
];

const tile = (name: string, value: string, ...details: Child[]): HTMLElement =>
  el(
    "div",
    { class: "panel tile", role: "group", "aria-label": name },
    el("h2", {}, name),
    el("strong", {}, value),
    ...details,
  );

function tiles(status: Status, earlier: Status): HTMLElement[] {
  const { resident, limit, index, openBlocks, sealedBlocks } = status.memory;
  const seconds = (status.timeMs - earlier.timeMs) / 1e3;
  const rate = Math.round((status.acceptedSamples - earlier.acceptedSamples) / seconds);
  return [
    tile(
      "Series",
      formatCount(status.series),
      hint(`${formatCount(status.samples)} samples`),
      hint(`${formatCount(status.liveSeries)} series are live`),
    ),
    tile(
      "Ingest",
      seconds > 0 ? formatValue(rate, rateOf(PLAIN)) : "…",
      hint(`samples, over ${formatCount(seconds)} s`),
    ),
    tile("Stored", bytes(status.sampleBytes), hint("times and values, with rollups")),
    tile(
      "Memory",
      `${bytes(resident)} of ${bytes(limit)}`,
      el("meter", {
        value: resident,
        max: limit,
        high: 0.8 * limit,
        optimum: 0,
        "aria-label": "Share of the limit",
      }),
      hint(`index ${bytes(index)} · open ${bytes(openBlocks)} · sealed ${bytes(sealedBlocks)}`),
    ),
  ];
}

const troubles = ({ writable, evictedBytes, losses }: Status): Child[] => [
  !writable && warningNotice("writes are refused, as the log cannot be written"),
  losses > 0 && warningNotice("damage has cost samples; see damaged/ in the data folder"),
  evictedBytes > 0 &&
    warningNotice(`memory is short, so ${bytes(evictedBytes)} of old blocks are read from disk`),
];

function sizes({ codecs, tiers, samples, sampleBytes }: Status): HTMLElement[] {
  const byCodec = [...codecs]
    .sort((a, b) => b.samples - a.samples)
    .map(({ name, samples, valueBytes }) => [name, ...sizeCells(samples, valueBytes)]);
  const rawBytes = tiers.reduce((rest, tier) => rest - tier.bytes, sampleBytes);
  const byTier = [
    ["raw", ...sizeCells(samples, rawBytes)],
    ...tiers.map((tier) => [tier.step, ...sizeCells(tier.buckets, tier.bytes)]),
  ];
  return [
    section(
      "By codec",
      table(["Codec", "Samples", "Size", "Bytes each"], byCodec, 3),
      hint("Values alone. Recent samples are in gorilla until their block is sealed."),
    ),
    section(
      "By tier",
      table(["Tier", "Points", "Size", "Bytes each"], byTier, 3),
      hint("With times, headers and checksums. A rollup's point is a bucket."),
    ),
  ];
}

function policies({ policies }: Status): HTMLElement {
  if (policies.length === 0)
    return section(
      "Policies",
      hint(
        "There are none, so everything is kept for ever. They go in the file that --config names.",
      ),
    );
  const rows = policies.map(({ match, keep, codec, rollups, lossy }) => [
    el("code", {}, match),
    keep,
    codec ?? "default",
    rollups.map(({ step, keep }) => `${step} kept ${keep}`).join(", ") || "–",
    lossy ? `${lossy.codec} within ${lossy.max_error}, after ${lossy.after}` : "–",
  ]);
  return section(
    "Policies",
    table(["Match", "Raw samples", "Codec", "Rollups", "Lossy"], rows),
    hint("The first that matches applies. Other series are kept for ever."),
  );
}

function ranking(
  title: string,
  headings: string[],
  entries: Ranking,
  show = (name: string): Child => name,
): HTMLElement {
  const rows = entries.map(({ name, value }) => [el("code", {}, show(name)), formatCount(value)]);
  return section(title, rows.length > 0 ? table(headings, rows, 1) : hint("There are none yet."));
}

function rankings(found: Cardinality, onlyLive: boolean): HTMLElement[] {
  const most = onlyLive ? "the most live" : "the most";
  return [
    ranking(
      `Names with ${most} series`,
      ["Name", "Series"],
      found.seriesCountByMetricName,
      (name) => link(name, exploring(selectorOf(name))),
    ),
    ranking(`Labels with ${most} series`, ["Label", "Series"], found.seriesCountByLabelValuePair),
    ranking(`Labels with ${most} values`, ["Label", "Values"], found.labelValueCountByLabelName),
  ];
}

export class Storage {
  private readonly notices = el("div", { class: "column" });
  private readonly tiles = el("div", { class: "tiles" });
  private readonly cluster = el("div", { class: "panels" });
  private readonly sizes = el("div", { class: "panels" });
  private readonly rankings = el("div", { class: "panels" });
  private readonly scope = el("div");
  private readonly policies = el("div");
  private readonly version = hint();
  private readonly ranking = new LatestTask((error) => fill(this.rankings, errorNotice(error)));
  private readonly polling = new LatestTask((error) => fill(this.notices, errorNotice(error)));

  readonly element = el(
    "main",
    { class: "column" },
    this.notices,
    this.tiles,
    this.cluster,
    this.sizes,
    this.rankings,
    this.scope,
    this.policies,
    this.version,
  );

  show(): void {
    this.rank(true);
    this.polling.run(async (signal) => {
      for (let polls: Status[] = []; ; await pause(POLL_MS, signal)) {
        try {
          const [{ data }, cluster] = await Promise.all([
            ask<Status>("status/storage", [], signal),
            ask<Cluster | null>("status/cluster", [], signal),
          ]);
          // A restart resets the server's counter, so polls from before it are dropped.
          polls = [
            ...polls.filter((poll) => poll.acceptedSamples <= data.acceptedSamples),
            data,
          ].slice(-POLLS_KEPT);
          this.showStatus(data, polls[0] ?? data, cluster.data);
        } catch (error) {
          signal.throwIfAborted();
          polls = [];
          refill(this.notices, errorNotice(error as Error));
        }
      }
    });
  }

  hide(): void {
    this.ranking.abort();
    this.polling.abort();
  }

  /** Counting ended series reads the whole index, so it waits to be asked for, unless none is live. */
  private rank(onlyLive: boolean): void {
    this.ranking.run(async (signal) => {
      const { data } = await ask<Cardinality>(`status/tsdb?live=${String(onlyLive)}`, [], signal);
      if (onlyLive && data.headStats.numSeries === 0) {
        this.rank(false);
        return;
      }
      fill(this.rankings, ...rankings(data, onlyLive));
      fill(this.scope, onlyLive && button("Count ended series too", () => this.rank(false)));
      this.scope.hidden = !onlyLive;
    });
  }

  private showStatus(status: Status, earlier: Status, cluster: Cluster | null): void {
    refill(this.notices, ...troubles(status), ...(cluster ? clusterTroubles(cluster) : []));
    refill(this.cluster, ...(cluster ? clusterPanels(cluster) : []));
    this.cluster.hidden = !cluster;
    refill(this.tiles, ...tiles(status, earlier));
    refill(this.sizes, ...sizes(status));
    refill(this.policies, policies(status));
    refill(this.version, `Silverback ${status.version}`);
  }
}
