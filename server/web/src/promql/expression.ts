// What the page reads from a query's syntax tree.
import type { SyntaxNode } from "@lezer/common";
import { parser } from "@prometheus-io/lezer-promql";

import { PLAIN, rateOf, type Unit, unitOfName } from "../ui/units";

const rootOf = (query: string): SyntaxNode | undefined =>
  parser.parse(query).topNode.getChild("Expr") ?? undefined;

export const isSelector = (query: string): boolean => rootOf(query)?.name === "VectorSelector";

/** Returns false for a metric name that needs quotes, as `web.hits` and `inf` do. */
export const isBareName = (name: string): boolean =>
  /^[a-z_:][\w:]*$/i.test(name) && isSelector(name);

export function selectorsIn(query: string): string[] {
  const found: string[] = [];
  parser.parse(query).iterate({
    enter: ({ name, from, to }) => {
      if (name === "VectorSelector") found.push(query.slice(from, to));
    },
  });
  return found;
}

const RATES = /^(i?rate|deriv)$/;
const KEEP_UNIT =
  /^((sum|avg|min|max|last|quantile|stddev)(_over_time)?|topk|bottomk|increase|i?delta|abs|ceil|floor|round|clamp\w*|sort\w*|label_\w+|predict_linear)$/;

/** Guesses the unit from the metric's name. The result of arithmetic gets no unit. */
export function unitOf(query: string): Unit {
  const text = (node: SyntaxNode | null): string => (node ? query.slice(node.from, node.to) : "");
  const nameIn = (selector: string): string =>
    /^[\w:]+|(?<=^\{\s*")[^"]+/.exec(selector)?.[0] ?? "";
  const visit = (node: SyntaxNode | null | undefined): Unit => {
    if (!node || node.name === "BinaryExpr") return PLAIN;
    if (node.name === "VectorSelector") return unitOfName(nameIn(text(node)));
    const body = node.getChild("FunctionCallBody");
    if (!body) return visit(node.getChild("Expr"));
    const operation = text(node.firstChild).toLowerCase();
    const operand = body.getChildren("Expr").find(({ name }) => !name.endsWith("Literal"));
    if (operation === "histogram_quantile")
      return unitOfName(nameIn(selectorsIn(text(body))[0] ?? "").replace(/_bucket$/, ""));
    if (RATES.test(operation)) return rateOf(visit(operand));
    return KEEP_UNIT.test(operation) ? visit(operand) : PLAIN;
  };
  return visit(rootOf(query));
}
