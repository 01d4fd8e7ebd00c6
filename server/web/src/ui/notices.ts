import type { Answer } from "../api/api";
import { type Child, el } from "./dom";

const TRUNCATED = "results truncated due to limit";

export const errorNotice = (error: Error, ...details: Child[]): HTMLElement =>
  el(
    "div",
    { class: "notice error", role: "alert" },
    el("b", {}, "Error "),
    error.message,
    ...details,
  );

export const warningNotice = (text: string, ...details: Child[]): HTMLElement =>
  el("div", { class: "notice warning", role: "status" }, el("b", {}, "Warning "), text, ...details);

/** Renders an answer's warnings and infos, such as that it comes from rollups or lossy data. */
export function noticesOf(
  { warnings = [], infos = [] }: Answer<unknown>,
  limit: number,
): HTMLElement[] {
  const cut = `only the first ${limit} series are shown; add a label matcher, or aggregate`;
  return [
    ...warnings.map((text) => warningNotice(text === TRUNCATED ? cut : text)),
    ...infos.map((text) => el("div", { class: "notice" }, el("b", {}, "Note "), text)),
  ];
}
