/** The shortcuts. Undo and redo work all over the editor; the rest need the focus on the canvas. */

import { isTyping } from "../../../render/documents/dom.js";
import { chooseHead } from "./choosing.js";
import {
  addNode,
  copySelected,
  nextPlace,
  openText,
  paste,
  removeSelected,
  tidyUp,
  toggleSelected,
  travel,
  ZOOM_STEP,
} from "./commands.js";
import { partOf } from "./edits.js";
import { DIRECTIONS, nudge } from "./nudges.js";

/** @import { Board } from "./board.js" */

/** @typedef {Map<string, (board: Board) => unknown>} Shortcuts By the name that `chordOf` gives. */

/** @type {Shortcuts} */
const EVERYWHERE = new Map([
  ["Ctrl+z", (board) => travel(board, "undo")],
  ["Ctrl+Shift+z", (board) => travel(board, "redo")],
  ["Ctrl+y", (board) => travel(board, "redo")],
]);

/** @type {Shortcuts} */
const ON_CANVAS = new Map([
  ["n", addNextNode],
  ["b", chooseHead],
  ["s", (board) => toggleSelected(board, "source")],
  ["t", (board) => toggleSelected(board, "target")],
  ["l", tidyUp],
  ["f", (board) => board.fit()],
  ["+", ({ view }) => view.zoomBy(ZOOM_STEP)],
  ["=", ({ view }) => view.zoomBy(ZOOM_STEP)],
  ["-", ({ view }) => view.zoomBy(1 / ZOOM_STEP)],
  ["0", ({ view }) => view.zoomBy(1 / view.zoom)],
  ["Enter", (board) => openText(board, board.current)],
  ["F2", (board) => openText(board, board.current)],
  ["Delete", removeSelected],
  ["Backspace", removeSelected],
  ["Escape", selectNothing],
  ["Ctrl+a", selectAll],
  ["Ctrl+c", copySelected],
  ["Ctrl+x", cut],
  ["Ctrl+v", (board) => paste(board)],
  ["Ctrl+d", (board) => paste(board, partOf(board.store.sketch, board.store.selection))],
]);

/**
 * A key's name, such as "n", "Enter" or "Ctrl+Shift+z". Cmd counts as Ctrl.
 * @param {KeyboardEvent} event
 */
function chordOf({ key, code, ctrlKey, metaKey, shiftKey, altKey }) {
  if (altKey) return "";
  // On a Greek or a Cyrillic keyboard, a letter goes by its place.
  const latin = /^[^ -~]$/.test(key) && code.startsWith("Key") ? code.slice(3) : key;
  const name = latin.length === 1 ? latin.toLowerCase() : latin;
  return ctrlKey || metaKey ? `Ctrl+${shiftKey ? "Shift+" : ""}${name}` : name;
}

/** @param {Board} board */
export function listenToKeys(board) {
  const { root, host } = board.app;
  /** @type {(shortcuts: Shortcuts, event: KeyboardEvent) => void} */
  const run = (shortcuts, event) => {
    const command = shortcuts.get(chordOf(event));
    if (!command || event.defaultPrevented || isTyping(event)) return;
    event.preventDefault();
    // During a gesture, Escape and undo take back only that.
    const { cancel } = board;
    cancel?.();
    if (!cancel || !["Escape", "Ctrl+z"].includes(chordOf(event))) command(board);
  };

  board.canvas.addEventListener("keydown", (event) => {
    if (!(event.key in DIRECTIONS)) return run(ON_CANVAS, event);
    event.preventDefault();
    nudge(board, event);
  });
  // A click on a card's button must not cost the canvas its keys.
  board.canvas.parentElement?.addEventListener("keydown", (event) => {
    if (event.target instanceof HTMLButtonElement && !["Enter", "Escape"].includes(event.key))
      run(ON_CANVAS, event);
  });
  root.addEventListener("keydown", (event) => run(EVERYWHERE, event));
  // A click on plain text, or a button that goes away, leaves the focus on no control.
  if (host.kind === "notebook") root.tabIndex = -1;
  else
    root.ownerDocument.addEventListener(
      "keydown",
      (event) => event.target === document.body && run(EVERYWHERE, event),
    );
}

/** @param {Board} board */
function addNextNode(board) {
  addNode(board, nextPlace(board));
  if (board.focused) board.reveal(board.focused);
}

/** @param {Board} board */
function selectNothing(board) {
  board.select([]);
  board.focus(null);
}

/** @param {Board} board */
function selectAll(board) {
  const { nodes, branches } = board.store.sketch;
  board.select([...nodes, ...branches].map((item) => item.id));
}

/** @param {Board} board */
function cut(board) {
  copySelected(board);
  removeSelected(board);
}
