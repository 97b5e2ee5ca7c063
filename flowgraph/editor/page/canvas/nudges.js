/** What the arrow keys do: move nodes, bend a branch, slide its label, or pan. */

import { distance } from "./bezier.js";
import { TURN } from "./drags.js";
import { rounded, withNodesMoved, withShape } from "./edits.js";
import { GRID } from "./placing.js";

/** @import { SketchBranch } from "../types.js" */
/** @import { Point } from "./bezier.js" */
/** @import { Board } from "./board.js" */

/** @type {Record<string, Point>} */
export const DIRECTIONS = {
  ArrowLeft: { x: -1, y: 0 },
  ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: 1 },
  ArrowDown: { x: 0, y: -1 },
};
const STEP = { pan: 60, bend: 0.05, label: 0.05, stride: 5 * GRID };
const NEARLY_ALONG = 0.3; // the sine of the angle between a key's direction and a branch

/** A key that is held down makes one step of undo. */
let gesture = {};

/**
 * @param {Board} board
 * @param {KeyboardEvent} event
 */
export function nudge(board, event) {
  const { store, view } = board;
  const { sketch, selection } = store;
  const way = DIRECTIONS[event.key];
  if (event.ctrlKey || event.metaKey || !selection.size || sketch.equipment) {
    view.pan(-way.x * STEP.pan, way.y * STEP.pan);
    return;
  }
  if (!event.repeat) gesture = {};
  const node = sketch.nodes.find(({ id }) => selection.has(id));
  if (node) {
    const step = stepOfNodes(board, event);
    store.replace(withNodesMoved(sketch, selection, { x: way.x * step, y: way.y * step }), gesture);
    board.reveal(board.focused ?? node.id);
    return;
  }
  const branches = sketch.branches.filter(({ id }) => selection.has(id));
  const draft = branches.reduce(
    (so, x) => withShape(so, x.id, nudged(board, x, way, event.shiftKey)),
    sketch,
  );
  store.replace(draft, gesture);
}

/**
 * @param {Board} board
 * @param {KeyboardEvent} event
 */
function stepOfNodes({ isSnapping }, { shiftKey, altKey }) {
  if (shiftKey) return STEP.stride;
  return isSnapping && !altKey ? GRID : 1;
}

/**
 * A key across a branch pushes its middle that way. One along it, or with Shift, slides the label.
 * @param {Board} board
 * @param {SketchBranch} branch
 * @param {Point} way
 * @param {boolean} isSlide
 */
function nudged({ drawing: { layout } }, branch, way, isSlide) {
  const [tail, head] = [layout.nodes.get(branch.from), layout.nodes.get(branch.to)];
  if (!tail || !head) return {};
  /** @type {(sign: number) => {label_at: number}} */
  const slid = (sign) => ({
    label_at: rounded(Math.min(1, Math.max(0, branch.label_at + sign * STEP.label))),
  });
  if (tail === head)
    return isSlide
      ? slid(way.x + way.y)
      : { bend: (branch.bend - TURN * (way.x - way.y) + 360) % 360 };
  const length = distance(tail, head) || 1;
  const along = (way.x * (head.x - tail.x) + way.y * (head.y - tail.y)) / length;
  const left = (way.y * (head.x - tail.x) - way.x * (head.y - tail.y)) / length;
  if (isSlide || Math.abs(left) < NEARLY_ALONG) return slid(Math.sign(along) || way.x + way.y);
  return { bend: rounded(STEP.bend * (Math.round(branch.bend / STEP.bend) + Math.sign(left))) };
}
