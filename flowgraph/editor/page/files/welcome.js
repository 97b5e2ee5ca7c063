/** What an empty canvas shows. Only its buttons take the pointer, and they keep to the edge. */

import { html, svg } from "../../../render/documents/dom.js";

/** @import { App } from "../types.js" */
/** @import { Choice } from "./menu.js" */

const FEATURED = ["simple_feedback", "textbook_graph", "parallel_pair", "cold_standby"];

/** @type {(cx: number, cy: number, r?: number) => SVGElement} */
const ring = (cx, cy, r = 11) => svg("circle", { cx, cy, r });
/** @type {(d: string, kind?: string) => SVGElement} */
const line = (d, kind) => svg("path", { d, class: kind });
/** @type {(x: number, y: number) => SVGElement} */
const pointer = (x, y) => line(`M${x} ${y}v15l4-3.5 3 6 2.5-1.2-3-6h5.5z`, "fg-welcome-pointer");

function steps() {
  const accent = "fg-welcome-accent";
  return [
    {
      title: "Double-click",
      text: "to add a node",
      shapes: [
        ring(60, 32),
        line("M60 15V9M47 20l-4-4M73 20l4-4M43 32h-6", accent),
        pointer(62, 34),
      ],
    },
    {
      title: "Drag from its handle",
      text: "to add a branch",
      shapes: [
        ring(20, 32),
        ring(100, 32),
        line("M37 32h50m-7-4 7 4-7 4", accent),
        svg("circle", { cx: 34, cy: 32, r: 3.5, class: "fg-welcome-handle" }),
        pointer(99, 34),
      ],
    },
    {
      title: "Type, then Enter",
      text: "a gain, a rate or a law",
      shapes: [
        ring(20, 42),
        ring(100, 42),
        line("M31 42h57m-7-4 7 4-7 4"),
        svg("rect", { x: 41, y: 12, width: 38, height: 22, rx: 4, class: accent }),
        svg("text", { x: 48, y: 28 }, "−H"),
        line("M72 17v12", accent),
      ],
    },
    {
      title: "Press S or T",
      text: "for source or target",
      shapes: [
        line("M2 32h18m-7-4 7 4-7 4", accent),
        ring(32, 32),
        line("M43 32h42m-7-4 7 4-7 4"),
        ring(100, 32, 10),
        svg("circle", { cx: 100, cy: 32, r: 14, class: accent }),
      ],
    },
  ];
}

/**
 * @param {App} app
 * @param {HTMLElement} stage
 * @param {Choice[]} examples
 * @param {(name: string) => void} open
 */
export function mountWelcome({ store }, stage, examples, open) {
  const items = steps().map(({ title, text, shapes }) => {
    const picture = svg("svg", { viewBox: "0 0 120 60", "aria-hidden": "true" }, ...shapes);
    return html("li", {}, picture, html("b", {}, title), " ", text);
  });
  const buttons = examples
    .filter(({ name }) => FEATURED.includes(name))
    .map(({ name, title, about }) =>
      html("button", { type: "button", title: about, onclick: () => open(name) }, title),
    );
  const welcome = html(
    "section",
    { class: "fg-welcome", "aria-label": "Welcome" },
    html("div", { class: "fg-welcome-examples" }, "Try an example", ...buttons),
    html("h1", {}, "Draw a graph, and see its formula"),
    html("ol", {}, ...items),
    html(
      "p",
      {},
      "By keyboard, ",
      html("kbd", {}, "N"),
      " adds a node, and ",
      html("kbd", {}, "?"),
      " lists all the keys.",
    ),
  );
  const show = () => {
    welcome.hidden = store.sketch.nodes.length > 0 || Boolean(store.sketch.equipment);
  };
  store.on("sketch", show);
  show();
  stage.append(welcome);
}
