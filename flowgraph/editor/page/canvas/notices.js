/** Words on the canvas: the problems of the item that is pointed at, and why a diagram is read-only. */

import { html } from "../dom.js";
import { READ_ONLY } from "./board.js";

/** @import { Board } from "./board.js" */

const TOO_LARGE =
  "This system has too many states to draw. You can still change its parameters and see its results.";
const GAP = 14; // pixels

/** @param {Board} board */
export function readOnlyNotice({ store, canvas }) {
  const notice = html("p", { class: "fg-read-only", hidden: true });
  store.on("sketch", () => {
    const { equipment, nodes } = store.sketch;
    notice.hidden = !equipment;
    notice.textContent = equipment ? (nodes.length ? READ_ONLY : TOO_LARGE) : "";
    notice.classList.toggle("fg-alone", !nodes.length);
    canvas.classList.toggle("fg-locked", Boolean(equipment));
  });
  return notice;
}

/**
 * Screen readers have these messages in the item's description.
 * @param {Board} board
 */
export function problemTip(board) {
  const { store, view, drawing } = board;
  const tip = html("div", { class: "fg-card fg-tip", "aria-hidden": "true", hidden: true });
  const update = () => {
    const id = store.pointed ?? "";
    const problems = store.picture.problems.filter((problem) => problem.at.includes(id));
    const arrow = drawing.layout.branches.get(id);
    const box = drawing.layout.nodes.get(id)?.box ?? arrow?.box;
    tip.hidden = !box || !problems.length;
    if (!box || tip.hidden) return;
    tip.replaceChildren(
      ...problems.map(({ kind, message }) => html("p", { "data-kind": kind }, message)),
    );
    const x = (box.left + box.right) / 2;
    const label = arrow?.labelBox ?? box;
    const under = view.onScreen({ x, y: Math.min(box.bottom, label.bottom) });
    placeTip(
      tip,
      board.canvas.getBoundingClientRect(),
      under,
      view.onScreen({ x, y: Math.max(box.top, label.top) }).top,
    );
  };
  for (const topic of /** @type {const} */ (["pointed", "picture", "sketch"]))
    store.on(topic, update);
  view.listeners.push(update);
  return tip;
}

/**
 * Under the item if there is room, and otherwise over it.
 * @param {HTMLElement} tip
 * @param {DOMRect} stage
 * @param {{left: number, top: number}} under The middle of the item's lower edge, in client coordinates.
 * @param {number} over Its upper edge.
 */
function placeTip(tip, stage, under, over) {
  const { offsetWidth: width, offsetHeight: height } = tip;
  const top = under.top + 5 * GAP + height < stage.bottom ? under.top + GAP : over - GAP - height;
  tip.style.left = `${Math.max(GAP, Math.min(under.left - stage.left - width / 2, stage.width - width - GAP))}px`;
  tip.style.top = `${Math.max(GAP, top - stage.top)}px`;
}
