import "uplot/dist/uPlot.min.css";
import "./ui/base.css";
import "./ui/views.css";

import { tokenButton } from "./api/token";
import { Explore } from "./explore/explore";
import { followState, link } from "./state";
import { Storage } from "./storage/storage";
import { el } from "./ui/dom";
import { themeButton } from "./ui/theme";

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
