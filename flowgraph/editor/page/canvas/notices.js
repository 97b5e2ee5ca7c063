/**
 * Words on the canvas: the problems of the item that is pointed at, and why a diagram is read-only.
 */

import { html } from "../../../render/documents/dom.js";
import { boundsOf } from "./bezier.js";
import { READ_ONLY } from "./board.js";

/** @import { Board } from "./board.js" */

const TOO_LARGE =
  "This system is too large to draw. You can still change its parameters and see its results.";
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
    // The card of details has the problems of a lone selection.
    const isOnCard = store.selection.size === 1 && store.selection.has(id);
    tip.hidden =
      !box || !problems.length || (isOnCard && !drawing.elementOf(id)?.matches(":hover"));
    if (!box || tip.hidden) return;
    tip.replaceChildren(
      ...problems.map(({ kind, message }) => html("p", { "data-kind": kind }, message)),
    );
    const { left, bottom, right, top } = boundsOf([box, arrow?.labelBox ?? box]);
    const x = (left + right) / 2;
    const edges = { ...view.onScreen({ x, y: top }), bottom: view.onScreen({ x, y: bottom }).top };
    placeTip(tip, board.canvas.getBoundingClientRect(), edges, top > box.top);
  };
  for (const topic of /** @type {const} */ (["pointed", "selection", "picture", "sketch"]))
    store.on(topic, update);
  for (const type of ["pointerover", "pointerleave"]) board.canvas.addEventListener(type, update);
  view.listeners.push(update);
  return tip;
}

/**
 * Put the tip on the side of the item's label, if there is room.
 * @param {HTMLElement} tip
 * @param {DOMRect} stage
 * @param {{left: number, top: number, bottom: number}} item Its middle and its edges, in client
 * coordinates.
 * @param {boolean} isLabelOver
 */
function placeTip(tip, stage, item, isLabelOver) {
  const { offsetWidth: width, offsetHeight: height } = tip;
  const [over, under] = [item.top - stage.top - GAP - height, item.bottom - stage.top + GAP];
  const isOver = (isLabelOver && over > 0) || under + height + 4 * GAP > stage.height;
  tip.style.left = `${Math.max(GAP, Math.min(item.left - stage.left - width / 2, stage.width - width - GAP))}px`;
  tip.style.top = `${Math.max(GAP, isOver ? over : under)}px`;
}
