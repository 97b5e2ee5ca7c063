/** What the keys, the tools and the pointer can all ask for. */

import { editText } from "../forms/typing.js";
import { newId } from "../store.js";
import { freeBend } from "./bends.js";
import { copyFor, newNode, partOf, removeItems, toggleRole } from "./edits.js";
import { layOut } from "./geometry.js";
import { freePlaceAfter, freeShift, onGrid } from "./placing.js";

/** @import { SketchBranch, SketchNode } from "../types.js" */
/** @import { Point } from "./bezier.js" */
/** @import { Board } from "./board.js" */
/** @import { Part } from "./edits.js" */

export const ZOOM_STEP = 1.25;

/** @type {Part} */
let clipboard = { nodes: [], branches: [] };

/**
 * @param {Board} board
 * @param {Point} place
 */
export function addNode(board, place) {
  const node = newNode(board.store.sketch, place);
  if (!board.add({ nodes: [node], branches: [] })) return;
  board.select([node.id]);
  board.focus(node.id);
}

/**
 * The node that the keys work from. From a branch, they go on from its head.
 * @param {Board} board
 */
export function currentNode({ store, current }) {
  const id = store.sketch.branches.find((branch) => branch.id === current)?.to ?? current;
  return store.sketch.nodes.find((node) => node.id === id);
}

/**
 * A free place right of the current node, or of the last. The first goes at the left of the view.
 * @param {Board} board
 */
export function nextPlace(board) {
  const { layout } = board.drawing;
  const node = layout.nodes.get((currentNode(board) ?? board.store.sketch.nodes.at(-1))?.id ?? "");
  if (node) return freePlaceAfter(layout, node);
  const { clientX, clientY } = board.view.middle;
  const { x, y } = board.view.pointAt({
    clientX: clientX - 0.33 * board.canvas.clientWidth,
    clientY,
  });
  return { x: onGrid(x), y: onGrid(y) };
}

/**
 * A branch that is not yet in the sketch, with its head if that is new too.
 * @param {Board} board
 * @param {string} from
 * @param {SketchNode} head
 * @returns {Part}
 */
export function newBranch({ drawing: { layout } }, from, head, id = newId()) {
  const branch = { id, from, to: head.id, bend: freeBend(layout, from, head.id), label_at: 0.5 };
  return { nodes: layout.nodes.has(head.id) ? [] : [head], branches: [branch] };
}

/**
 * Add a new branch and open its text. One undo takes back both.
 * @param {Board} board
 * @param {Part} part
 */
export function addBranch(board, part) {
  const gesture = {};
  if (board.add(part, gesture)) openText(board, part.branches[0].id, gesture);
}

/**
 * @param {Board} board
 * @param {string | null} id
 * @param {unknown} [gesture]
 */
export function openText(board, id, gesture = null) {
  const place = id && board.drawing.placeOf(id);
  if (!id || !place || !board.mayEdit()) return;
  board.select([id]);
  board.focus(id); // the box gives the focus back to where it was
  if (!board.view.isInSight(place)) board.reveal(id);
  editText(board.app, id, board.view.onScreen(place), gesture);
}

/** @param {Board} board */
export function removeSelected(board) {
  const { store } = board;
  if (store.selection.size && board.mayEdit())
    store.edit((draft) => removeItems(draft, store.selection));
}

/**
 * @param {Board} board
 * @param {"source" | "target"} role
 */
export function toggleSelected(board, role) {
  const { store } = board;
  if (!board.mayEdit()) return;
  if (store.sketch.nodes.some(({ id }) => store.selection.has(id)))
    store.edit((draft) => toggleRole(draft, store.selection, role));
  else board.app.tell(`Select a node first, to make it a ${role}.`);
}

/** @param {Board} board */
export function copySelected({ store }) {
  if (store.selection.size) clipboard = partOf(store.sketch, store.selection);
}

/**
 * Add a copy of a part, and select it.
 * @param {Board} board
 * @param {Part} part
 */
export function paste(board, part = clipboard) {
  const { sketch, picture } = board.store;
  const copy = copyFor(sketch, part, freeShift(board.drawing.layout, part.nodes));
  // A copy of a branch between the same nodes would hide the first.
  const branches = [...sketch.branches];
  /** @type {(a: SketchBranch, b: SketchBranch) => boolean} */
  const coincide = (a, b) => a.from === b.from && a.to === b.to && a.bend === b.bend;
  for (const branch of copy.branches) {
    if (sketch.branches.some((other) => coincide(branch, other))) {
      branch.bend = freeBend(layOut({ ...sketch, branches }, picture), branch.from, branch.to);
    }
    branches.push(branch);
  }
  const ids = [...copy.nodes, ...copy.branches].map((item) => item.id);
  if (!ids.length || !board.add(copy)) return;
  board.select(ids);
  board.focus(ids[0]);
  for (const id of ids.toReversed()) board.reveal(id);
}

/**
 * Undo or redo, and keep the drawing in sight.
 * @param {Board} board
 * @param {"undo" | "redo"} way
 */
export function travel(board, way) {
  const { store, view } = board;
  const wasFitted = view.isFitted;
  store[way]();
  const { nodes } = store.sketch;
  if (nodes.length && (wasFitted || !nodes.some((node) => view.isInSight(node)))) board.fit();
}

/** @param {Board} board */
export async function tidyUp(board) {
  const { store, host, tell } = board.app;
  const { sketch } = store;
  if (!sketch.nodes.length || !board.mayEdit()) return;
  board.canvas.setAttribute("aria-busy", "true");
  try {
    const tidy = await host.ask("tidy", { sketch });
    if (store.sketch !== sketch) return;
    store.replace(tidy);
    board.fit();
  } catch (error) {
    tell(/** @type {Error} */ (error).message, "error");
  } finally {
    board.canvas.removeAttribute("aria-busy");
  }
}
