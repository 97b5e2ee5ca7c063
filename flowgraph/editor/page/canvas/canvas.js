/**
 * The canvas. drawing.js shows the sketch and view.js frames it; pointer.js and keys.js turn
 * gestures into the drags of drags.js and the commands of commands.js. They share a Board.
 */

import { Board } from "./board.js";
import { followFocus } from "./focus.js";
import { listenToKeys } from "./keys.js";
import { listenToWheel } from "./navigation.js";
import { problemTip, readOnlyNotice } from "./notices.js";
import { listenToPointers } from "./pointer.js";
import { canvasTools } from "./tools.js";

/** @import { App } from "../types.js" */

/**
 * @param {App} app
 * @param {HTMLElement} stage
 */
export function mountCanvas(app, stage) {
  const board = new Board(app);
  stage.append(
    board.canvas,
    problemTip(board),
    readOnlyNotice(board),
    board.hint,
    canvasTools(board),
  );
  listenToPointers(board);
  listenToWheel(board);
  listenToKeys(board);
  followFocus(board);
  // A gesture's draft was made from the sketch as it then stood.
  app.store.on("sketch", () => (board.resume ?? board.cancel)?.());
  keepFitted(board);
  // A notebook's cell keeps the focus until the user turns to the editor.
  if (app.host.kind === "server") board.focus(null);
}

/**
 * Fit a model that has just been opened, and again when its labels come or the window changes,
 * until the user moves anything.
 * @param {Board} board
 */
function keepFitted(board) {
  const { store, view, app } = board;
  const refit = () => view.isFitted && board.fit();
  store.on("sketch", () => {
    view.isFitted = false;
  });
  store.on("opened", () => {
    board.select([]);
    board.fit();
    if (app.host.kind === "server" || app.root.matches(":focus-within")) board.focus(null);
  });
  store.on("picture", refit);
  new ResizeObserver(refit).observe(board.canvas);
  board.fit();
}
