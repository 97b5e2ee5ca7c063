/** Reduction by hand: a bar that offers the rules, and a note on the last step. */

import { html, icon, math } from "../../../render/documents/dom.js";
import { freeBend } from "../canvas/bends.js";
import { layOut } from "../canvas/geometry.js";
import { fitCanvas, floatOver, focusCanvas, isShortcut, takeFreeCorner } from "./floating.js";
import { isReduced, offersFor } from "./offers.js";

/** @import { App, Picture, Sketch } from "../types.js" */
/** @import { Offer } from "./offers.js" */

/**
 * A step, as editor/reduction.py makes it.
 * @typedef {object} Step
 * @property {Sketch} sketch
 * @property {string[]} made
 * @property {string} title
 * @property {{ends: string, mathml: string}[]} working
 * @property {string[]} remarks
 */

const CLOSE_ICON = "M6 6l12 12M18 6L6 18";

/**
 * @param {App} app
 * @param {HTMLElement} stage
 */
export function mountReduction(app, stage) {
  const { store, host, root } = app;
  const buttons = html("div", { class: "fg-reduction-offers" });
  const bar = html("div", {
    class: "fg-card fg-reduction-bar",
    role: "group",
    "aria-label": "Reduction",
  });
  const note = html("div", {
    class: "fg-card fg-reduction-note",
    role: "status",
    "aria-label": "Last step",
    hidden: true,
  });
  bar.append(html("span", { class: "fg-heading" }, "Reduce"), buttons);
  bar.hidden = true;
  stage.append(bar, note);
  let shown = "";
  let isBusy = false;

  const offers = () =>
    store.picture.problems.some(({ kind }) => kind === "error")
      ? []
      : offersFor(store.sketch, store.selection);

  const refresh = floatOver(app, stage, bar, () => {
    const now = offers();
    const hadFocus = bar.matches(":focus-within");
    bar.hidden = !now.length;
    if (!note.hidden && !note.matches(":hover")) takeFreeCorner(note, stage);
    if (JSON.stringify(now) === shown) return;
    shown = JSON.stringify(now);
    const made = now.map((offer, i) => offerButton(offer, i === 0, () => take(offer)));
    // Next step stays in one place, for one click after another.
    buttons.replaceChildren(...made.slice(-1), ...made.slice(0, -1));
    if (hadFocus && made.length) made.at(-1)?.focus();
    else if (hadFocus) focusCanvas(stage);
  });

  /** @param {(Node | false)[]} parts */
  function showNote(...parts) {
    const close = html(
      "button",
      { type: "button", class: "fg-quiet", "aria-label": "Close the note", onclick: closeNote },
      icon(CLOSE_ICON),
    );
    note.replaceChildren(close, ...parts.filter((part) => part !== false));
    note.hidden = false;
    refresh();
  }

  function closeNote() {
    if (note.matches(":focus-within")) focusCanvas(stage);
    note.hidden = true;
    refresh();
  }

  /** @param {Offer} offer */
  async function take({ rule, ids }) {
    if (isBusy) return;
    const { sketch } = store;
    isBusy = true;
    bar.setAttribute("aria-busy", "true");
    try {
      /** @type {Step} */
      const step = await host.ask("reduce", { sketch, rule, ids });
      if (store.sketch !== sketch)
        throw new Error("The drawing changed meanwhile, so the step was not made.");
      const hadFocus = stage.matches(":focus-within");
      store.replace(withBends(step.sketch, store.picture));
      store.set("selection", new Set(rule === "gains" ? [] : step.made));
      const known = new Set(sketch.nodes.map(({ id }) => id));
      if (step.sketch.nodes.some(({ id }) => !known.has(id))) fitCanvas(stage);
      showNote(...noteOn(step));
      if (hadFocus && !stage.matches(":focus-within")) focusCanvas(stage);
    } catch (error) {
      showNote(html("p", { class: "fg-problem" }, /** @type {Error} */ (error).message));
    }
    isBusy = false;
    bar.removeAttribute("aria-busy");
  }

  store.on("model", closeNote);
  root.addEventListener("keydown", (event) => {
    const offer = isShortcut(event, "r", stage) && offers().at(event.shiftKey ? -1 : 0);
    if (offer) take(offer);
  });
}

/**
 * @param {Offer} offer
 * @param {boolean} isFirst
 * @param {() => void} onclick
 */
function offerButton({ label, rule }, isFirst, onclick) {
  const keys = isFirst ? "R" : rule === "next" ? "Shift+R" : undefined;
  const hint = isFirst && html("kbd", { "aria-hidden": "true" }, "R");
  return html(
    "button",
    {
      type: "button",
      class: "fg-quiet",
      "aria-keyshortcuts": keys,
      title: keys && `${label} (${keys})`,
      onclick,
    },
    label,
    hint,
  );
}

/**
 * Give each new branch a bend that is clear of the rest, the shortest branches first.
 * @param {Sketch} sketch
 * @param {Picture} picture
 */
function withBends(sketch, picture) {
  const { nodes } = layOut({ ...sketch, branches: [] }, picture);
  /** @type {(branch: Sketch["branches"][0]) => number} */
  const span = ({ from, to }) => {
    const [tail, head] = [nodes.get(from), nodes.get(to)];
    return tail && head && tail !== head
      ? Math.hypot(head.x - tail.x, head.y - tail.y)
      : Number.MAX_VALUE;
  };
  const placed = sketch.branches.filter(({ bend }) => bend !== undefined);
  for (const branch of sketch.branches
    .filter(({ bend }) => bend === undefined)
    .sort((a, b) => span(a) - span(b))) {
    branch.bend = freeBend(
      layOut({ ...sketch, branches: placed }, picture),
      branch.from,
      branch.to,
    );
    placed.push(branch);
  }
  return sketch;
}

/** @param {Step} step */
function noteOn({ sketch, title, working, remarks }) {
  const lines = working.flatMap(({ ends, mathml }) => [
    html("span", {}, ends),
    html("div", {}, mathml && math(mathml)),
  ]);
  const ending = isReduced(sketch) ? ["The graph is fully reduced: what is left is its gain."] : [];
  return [
    html("strong", {}, title),
    lines.length > 0 && html("div", { class: "fg-reduction-working" }, ...lines),
    ...[...remarks, ...ending].map((remark) => html("p", { class: "fg-hint" }, remark)),
  ];
}
