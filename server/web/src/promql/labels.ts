// A series' labels, and their text in PromQL.
import { isBareName } from "./expression";

export type Labels = ReadonlyMap<string, string>;

export const NAME = "__name__";

export const toLabels = (metric: Record<string, string>): Labels => new Map(Object.entries(metric));

const quote = (text: string): string => JSON.stringify(text);

export const labelText = (name: string): string => (/^[a-z_]\w*$/i.test(name) ? name : quote(name));

export const withoutName = (labels: Labels): Labels =>
  new Map([...labels].filter(([label]) => label !== NAME));

/** Formats the labels as a selector. The page also uses that text as the series' identity. */
export function describe(labels: Labels): string {
  const name = labels.get(NAME) ?? "";
  const matchers = [...withoutName(labels)]
    .map(([label, value]) => `${labelText(label)}=${quote(value)}`)
    .sort();
  if (isBareName(name)) return matchers.length > 0 ? `${name}{${matchers.join(", ")}}` : name;
  return `{${(name ? [quote(name), ...matchers] : matchers).join(", ")}}`;
}

export const namesIn = (all: Labels[]): string[] =>
  [...new Set(all.flatMap((labels) => [...labels.keys()]))].sort(
    (a, b) => Number(b === NAME) - Number(a === NAME) || a.localeCompare(b),
  );

/** Adds an empty value for each label that only `others` have, so a selector excludes them. */
export const apartFrom = (labels: Labels, others: Labels[]): Labels =>
  new Map(namesIn([labels, ...others]).map((name) => [name, labels.get(name) ?? ""]));

/** Returns a query for those series of the expression's result that have these labels. */
export function narrow(expression: string, labels: Labels): string {
  let probe = "vector(1)";
  for (const [name, value] of labels)
    probe = `label_replace(${probe}, ${quote(name)}, ${quote(value.split("$").join("$$"))}, "", "")`;
  return `(${expression}\n) and on (${[...labels.keys()].map(quote).join(", ")}) ${probe}`;
}
