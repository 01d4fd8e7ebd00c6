// The token lasts as long as the tab, and never goes into the URL.
import { button, el, hint } from "../ui/dom";

const KEY = "silverback-token";

export const token = (): string => sessionStorage.getItem(KEY) ?? "";

const input = el("input", { type: "password", autocomplete: "off", pattern: "\\s*[!-~]*\\s*" });
const reason = hint();
const form = el(
  "form",
  {},
  el("h2", { id: "token-title" }, "Enter a token"),
  reason,
  el("label", {}, "Token", input),
  el(
    "div",
    { class: "row" },
    el("button", { class: "primary" }, "Use it"),
    button("Cancel", () => dialog.close()),
  ),
);
const dialog = el("dialog", { "aria-labelledby": "token-title" }, form);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(KEY, input.value.trim());
  location.reload();
});

function open(text: string): void {
  reason.textContent = text;
  document.body.append(dialog);
  if (!dialog.open) dialog.showModal();
}

let hasAsked = false;

/** Asks for a token after the server has refused `sent`. It asks only once, so Cancel is final. */
export function askForToken(sent: string): void {
  if (hasAsked) return;
  hasAsked = true;
  open(
    sent
      ? "The server does not know that token."
      : "This server needs a token with the role read, from its --token-file.",
  );
}

export const tokenButton = (): HTMLElement =>
  button("Token", () => open("It is kept until this tab closes. An empty one is forgotten."));
