// The only way that the page makes elements. A string always becomes text, never markup.

export type Child = Node | string | false | undefined;
type Attributes = Record<string, string | number>;

const present = (children: Child[]): (Node | string)[] =>
  children.filter((child) => child !== false && child !== undefined);

export function el<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...present(children));
  return element;
}

export function fill(parent: Element, ...children: Child[]): void {
  parent.replaceChildren(...present(children));
}

/** Like `fill`, but if nothing has changed it leaves the focus and any selected text alone. */
export function refill(parent: HTMLElement, ...children: Child[]): void {
  const fresh = el("div", {}, ...children);
  if (fresh.textContent !== parent.textContent) fill(parent, ...fresh.childNodes);
}

export function button(
  text: Child,
  act: () => void,
  attributes: Attributes = {},
): HTMLButtonElement {
  const element = el("button", { type: "button", ...attributes }, text);
  element.addEventListener("click", act);
  return element;
}

/** A long name that wraps between its words. */
export const wrapping = (name: string): HTMLElement =>
  el("span", {}, ...name.split(/(?<=[_.:])/).flatMap((word) => [word, el("wbr")]));

export function section(title: string, ...children: Child[]): HTMLElement {
  return el("section", { class: "panel", "aria-label": title }, el("h2", {}, title), ...children);
}

export const hint = (...children: Child[]): HTMLElement => el("p", { class: "hint" }, ...children);

/** Makes a table that scrolls if it is too wide. The last `numeric` columns hold numbers. */
export function table(headings: string[], rows: Child[][], numeric = 0): HTMLElement {
  const kind = (column: number): Attributes =>
    column >= headings.length - numeric ? { class: "number" } : {};
  const head = el("tr", {}, ...headings.map((text, i) => el("th", kind(i), text)));
  const body = rows.map((row) => el("tr", {}, ...row.map((cell, i) => el("td", kind(i), cell))));
  return el(
    "div",
    { class: "scrolls", tabindex: 0 },
    el("table", {}, el("thead", {}, head), el("tbody", {}, ...body)),
  );
}
