// Light or dark: the system's choice, until the user makes one.
import { button } from "./dom";

const KEY = "silverback-theme";
const system = matchMedia("(prefers-color-scheme: dark)");

/** Fires "change" when the theme changes. A canvas must then be drawn again. */
export const theme = new EventTarget();

export const themeColour = (name: string): string =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

export function themeButton(): HTMLElement {
  const current = (): string => localStorage.getItem(KEY) ?? (system.matches ? "dark" : "light");
  const apply = (): void => {
    document.documentElement.dataset.theme = current();
    toggle.textContent = current() === "dark" ? "Light" : "Dark";
    theme.dispatchEvent(new Event("change"));
  };
  const toggle = button("", () => {
    localStorage.setItem(KEY, current() === "dark" ? "light" : "dark");
    apply();
  });
  system.addEventListener("change", apply);
  apply();
  return toggle;
}
