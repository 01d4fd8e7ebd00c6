import "uplot/dist/uPlot.min.css";
import "./base.css";
import "./views.css";

import { el } from "./dom";
import { Explore } from "./explore";
import { followState, link } from "./state";
import { Storage } from "./storage";
import { themeButton } from "./theme";
import { tokenButton } from "./token";

const views = [
  { name: "explore", view: new Explore(), tab: link("Explore", { view: "explore" }) },
  { name: "storage", view: new Storage(), tab: link("Storage", { view: "storage" }) },
];

document.body.append(
  el(
    "header",
    {},
    el("h1", {}, el("img", { src: "assets/icon.svg", alt: "" }), el("span", {}, "Silverback")),
    el("nav", {}, ...views.map(({ tab }) => tab)),
    tokenButton(),
    themeButton(),
  ),
  ...views.map(({ view }) => view.element),
);

followState((state) => {
  for (const { name, view, tab } of views) {
    const isShown = name === state.view;
    view.element.hidden = !isShown;
    tab.ariaCurrent = isShown ? "page" : null;
    if (isShown) view.show(state);
    else view.hide();
  }
  const subject = state.view === "storage" ? "Storage" : state.query;
  document.title = subject ? `${subject} · Silverback` : "Silverback";
});
