// The nodes and shards of a cluster, for the Storage view.
import { type Child, el, hint, section, table } from "../ui/dom";
import { warningNotice } from "../ui/notices";
import { formatCount } from "../ui/units";

// As in proto/silverback/v1/cluster.proto. Protobuf's JSON has 64-bit numbers as strings.
interface Member {
  nodeId: string;
  address: string;
  state: string;
  drained: boolean;
  shardCount: number;
  seriesCount: string;
  liveSeriesCount: string;
  lag: string;
}

interface Copy {
  nodeId: string;
  state: string;
  lag: string;
  seriesCount: string;
  problem: string;
}

export interface Cluster {
  name: string;
  nodeId: string;
  replicas: number;
  seriesCount: string;
  problem: string;
  nodes: Member[];
  shards: { shard: number; health: string; copies: Copy[] }[];
}

/** Turns an enumerator such as STATE_CATCHING_UP into "catching up". */
const words = (enumerator: string): string =>
  String(enumerator)
    .replace(/^[A-Z]+_/, "")
    .replaceAll("_", " ")
    .toLowerCase();
const most = (counts: string[]): string => formatCount(Math.max(0, ...counts.map(Number)));
const stressed = (text: string, usual: string): Child =>
  text === usual ? text : el("b", {}, text);

export function clusterTroubles({ problem, shards }: Cluster): Child[] {
  const numbers = (health: string): string =>
    shards.flatMap((shard) => (words(shard.health) === health ? [shard.shard] : [])).join(", ");
  return [
    problem !== "" &&
      warningNotice(`this node is out of touch, and shows what it saw last: ${problem}`),
    numbers("down") !== "" && warningNotice(`these shards are down: ${numbers("down")}`),
    numbers("degraded") !== "" &&
      warningNotice(`these shards lack an owner: ${numbers("degraded")}`),
  ];
}

function nodes({ name, nodeId, replicas, seriesCount, nodes }: Cluster): HTMLElement {
  const rows = nodes.map((node) => [
    node.nodeId,
    stressed(
      words(node.state) + (node.drained ? (node.shardCount > 0 ? ", draining" : ", drained") : ""),
      "live",
    ),
    el("code", {}, node.address),
    formatCount(node.shardCount),
    formatCount(Number(node.seriesCount)),
    formatCount(Number(node.liveSeriesCount)),
    formatCount(Number(node.lag)),
  ]);
  return section(
    "Nodes",
    table(["Node", "State", "Address", "Shards", "Series", "Live", "Lag"], rows, 4),
    hint(
      `The cluster ${name} has ${formatCount(Number(seriesCount))} series, each meant to be on ${replicas}. ` +
        `The sizes on this page are those of ${nodeId} alone.`,
    ),
  );
}

function shards({ nodes, shards }: Cluster): HTMLElement {
  const describe = ({ nodeId, state, problem }: Copy): string => {
    const node = words(nodes.find((member) => member.nodeId === nodeId)?.state ?? "");
    const remark = node === "live" ? words(state) + (problem && `: ${problem}`) : node;
    return remark === "serving" ? nodeId : `${nodeId} (${remark})`;
  };
  const rows = shards.map(({ shard, health, copies }) => [
    String(shard),
    stressed(words(health), "whole"),
    copies.map(describe).join(", "),
    most(copies.map((copy) => copy.seriesCount)),
    most(copies.map((copy) => copy.lag)),
  ]);
  return section(
    "Shards",
    table(["Shard", "Health", "Copies", "Series", "Lag"], rows, 2),
    hint("Lag counts the entries of the shard's stream that its slowest copy has yet to apply."),
  );
}

export const clusterPanels = (cluster: Cluster): HTMLElement[] => [nodes(cluster), shards(cluster)];
