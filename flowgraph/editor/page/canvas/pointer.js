/** Tells a click from a double-click, a drag and a pinch, for a mouse, a pen or fingers. */

import { itemAt } from "./board.js";
import { addNode, openText } from "./commands.js";
import { bending, boxing, connecting, moving, panning, sliding } from "./drags.js";
import { pinch, pixelsBetween } from "./navigation.js";
import { snapped, unsnapped } from "./placing.js";

/** @import { Point } from "./bezier.js" */
/** @import { Board } from "./board.js" */
/** @import { Drag } from "./drags.js" */

/**
 * A pointer that is down.
 * @typedef {object} Press
 * @property {PointerEvent} event That began it.
 * @property {Point} start
 * @property {string | null} id Of the item under it.
 * @property {"handle" | "label" | "body"} part Of that item.
 * @property {boolean} isPan
 * @property {Drag | null} [drag] Undefined until the pointer has moved; null if that can do
 * nothing.
 */

const SLACK = { mouse: 3, touch: 8 }; // pixels that a click may slip
const DOUBLE_TAP = { milliseconds: 400, pixels: 24 };

/** @param {Board} board */
export function listenToPointers(board) {
  const pointers = new Pointers(board);
  const { canvas } = board;
  canvas.addEventListener("pointerdown", (event) => pointers.down(event));
  canvas.addEventListener("pointermove", (event) => pointers.move(event));
  canvas.addEventListener("pointerup", (event) => pointers.up(event));
  canvas.addEventListener("pointercancel", (event) => pointers.lose(event));
  canvas.addEventListener("dblclick", () => pointers.doubleClick());
  // The focus is given by hand, and no text is to be selected.
  canvas.addEventListener("mousedown", (event) => event.preventDefault());
}

class Pointers {
  #board;
  /** @type {Press | null} */
  #press = null;
  /** @type {Press | null} The last that did not move. */
  #click = null;
  /** @type {Map<number, PointerEvent>} Where each finger is. */
  #fingers = new Map();

  /** @param {Board} board */
  constructor(board) {
    this.#board = board;
  }

  /** @param {PointerEvent} event */
  down(event) {
    const board = this.#board;
    board.cancel?.();
    if (event.isPrimary) this.#fingers.clear();
    if (event.pointerType === "touch") this.#fingers.set(event.pointerId, event);
    if (event.button > 1 || this.#fingers.size > 1) return;
    const isPan = event.button === 1 || board.space !== "up";
    if (board.space === "down") board.space = "used";
    const press = {
      event,
      start: board.view.pointAt(event),
      id: itemAt(event.target),
      part: partAt(event.target),
      isPan,
    };
    if (!isPan) selectOnPress(board, press);
    this.#press = press;
    board.cancel = () => this.#release()?.drag?.cancel?.();
    board.canvas.setPointerCapture(event.pointerId);
  }

  /** @param {PointerEvent} event */
  move(event) {
    const board = this.#board;
    if (this.#fingers.has(event.pointerId)) this.#moveFinger(event);
    const press = this.#press;
    if (press?.event.pointerId !== event.pointerId) return;
    // The browser keeps the release to itself if it opens a menu.
    if (!event.buttons) return this.lose(event);
    if (press.drag === undefined) {
      if (
        pixelsBetween(press.event, event) <
        (event.pointerType === "touch" ? SLACK.touch : SLACK.mouse)
      )
        return;
      press.drag = dragOf(board, press);
      board.canvas.classList.add("fg-dragging");
    }
    press.drag?.move(board.view.pointAt(event), board.isSnapping && !event.altKey);
  }

  /** @param {PointerEvent} event */
  up(event) {
    this.#fingers.delete(event.pointerId);
    const press = this.#press;
    if (press?.event.pointerId !== event.pointerId) return;
    const earlier = this.#click;
    this.#release(press.drag?.end);
    this.#click = press.drag === undefined && !press.isPan ? press : null;
    if (!this.#click) return;
    selectOnClick(this.#board, press);
    // Not every browser makes a double-click of two taps.
    if (earlier && isDoubleTap(earlier.event, press.event)) this.#open();
  }

  /** @param {PointerEvent} event */
  lose(event) {
    this.#fingers.delete(event.pointerId);
    if (this.#press) this.#board.cancel?.();
  }

  doubleClick() {
    if (this.#click?.event.pointerType !== "touch") this.#open();
  }

  /** Edit the text of what was clicked, or add a node if that was nothing. */
  #open() {
    const [board, click] = [this.#board, this.#click];
    this.#click = null;
    if (!click) return;
    const isSnapping = board.isSnapping && !click.event.altKey;
    if (click.id) openText(board, click.id);
    else
      addNode(
        board,
        isSnapping ? snapped(click.start, board.store.sketch.nodes) : unsnapped(click.start),
      );
  }

  /**
   * End the press, and take away all that it showed.
   * @param {() => void} [finish]
   */
  #release(finish) {
    const [board, press] = [this.#board, this.#press];
    [this.#press, this.#click, board.cancel] = [null, null, null];
    board.canvas.classList.remove("fg-dragging");
    board.drawing.aids.removeAttribute("d");
    finish?.();
    if (press?.drag) board.drawing.preview(null);
    return press;
  }

  /** @param {PointerEvent} event */
  #moveFinger(event) {
    const from = this.#fingers.get(event.pointerId);
    const still = [...this.#fingers.values()].find((finger) => finger !== from);
    if (from && still) pinch(this.#board.view, still, from, event);
    this.#fingers.set(event.pointerId, event);
  }
}

/**
 * @param {EventTarget | null} target
 * @returns {Press["part"]}
 */
function partAt(target) {
  if (!(target instanceof Element)) return "body";
  if (target.closest(".fg-handle")) return "handle";
  return target.closest(".fg-label") ? "label" : "body";
}

/**
 * @param {PointerEvent} first
 * @param {PointerEvent} second
 */
function isDoubleTap(first, second) {
  const isSoon = second.timeStamp - first.timeStamp < DOUBLE_TAP.milliseconds;
  return (
    second.pointerType === "touch" && isSoon && pixelsBetween(first, second) < DOUBLE_TAP.pixels
  );
}

/** @param {PointerEvent} event */
function isExtending({ shiftKey, ctrlKey, metaKey }) {
  return shiftKey || ctrlKey || metaKey;
}

/**
 * A press keeps a selection that holds its item, so that all of it can be dragged.
 * @param {Board} board
 * @param {Press} press
 */
function selectOnPress(board, { event, id }) {
  const isKept = isExtending(event) || (id !== null && board.store.selection.has(id));
  if (!isKept) board.select(id ? [id] : []);
  board.focus(id && board.store.selection.has(id) ? id : null);
}

/**
 * @param {Board} board
 * @param {Press} press
 */
function selectOnClick(board, { event, id, part }) {
  if (!id) return;
  const selection = new Set(isExtending(event) ? board.store.selection : []);
  if (!selection.delete(id)) selection.add(id);
  board.select(selection);
  board.focus(selection.has(id) ? id : null);
  if (part === "handle")
    board.app.tell("Drag from this handle to add a branch. End on the same node for a self-loop.");
}

/**
 * @param {Board} board
 * @param {Press} press
 * @returns {Drag | null}
 */
function dragOf(board, press) {
  const { event, start, id, isPan } = press;
  if (isPan || board.store.sketch.equipment) return panning(board, start);
  if (id) return dragOfItem(board, press);
  return event.pointerType === "touch" ? panning(board, start) : boxing(board, start);
}

/**
 * @param {Board} board
 * @param {Press} press
 * @returns {Drag | null}
 */
function dragOfItem(board, { event, start, id, part }) {
  const { sketch, selection } = board.store;
  const node = sketch.nodes.find((item) => item.id === id);
  if (node && (part === "handle" || event.shiftKey)) return connecting(board, node);
  if (node) {
    board.select([...selection, node.id]);
    return moving(board, node, start);
  }
  const branch = sketch.branches.find((item) => item.id === id);
  if (!branch) return null;
  const tail = sketch.nodes.find((item) => item.id === branch.from);
  if (tail && selection.has(branch.from) && selection.has(branch.to))
    return moving(board, tail, start);
  return part === "label" ? sliding(board, branch, start) : bending(board, branch, start);
}
