/** The floating tools at the bottom left. */

import { fill, html, icon } from "../../../render/documents/dom.js";
import { tidyUp, travel, ZOOM_STEP } from "./commands.js";

/** @import { Board } from "./board.js" */

const ICONS = {
  undo: "M9 14 4 9l5-5M4 9h10.5a5.5 5.5 0 0 1 0 11H11",
  redo: "m15 14 5-5-5-5M20 9H9.5a5.5 5.5 0 0 0 0 11H13",
  tidy: "m4 20 11-11M16 3v2M21 8h-2M20 4l-1.5 1.5M11 4l1 1.5M20 13l-1.5-1",
  snap: "M4 9h16M4 15h16M9 4v16M15 4v16",
  out: "M6 12h12",
  in: "M6 12h12M12 6v12",
  fit: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
};

/**
 * @param {string} name
 * @param {string} tip
 * @param {string} path
 * @param {() => unknown} onclick
 */
function tool(name, tip, path, onclick) {
  return html(
    "button",
    { type: "button", class: "fg-quiet", "aria-label": name, title: `${name} (${tip})`, onclick },
    icon(path),
  );
}

/** @param {Board} board */
export function canvasTools(board) {
  const { app, canvas, view } = board;
  const { store } = app;
  const undo = tool("Undo", "Ctrl+Z", ICONS.undo, () => travel(board, "undo"));
  const redo = tool("Redo", "Ctrl+Shift+Z", ICONS.redo, () => travel(board, "redo"));
  const tidy = fill(
    tool("Tidy up", "L", ICONS.tidy, () => tidyUp(board)),
    {},
    "Tidy up",
  );
  const snap = tool("Snap to grid", "or hold Alt while dragging", ICONS.snap, () => {
    board.isSnapping = !board.isSnapping;
    update();
  });
  const zoom = html("button", {
    type: "button",
    class: "fg-quiet fg-zoom",
    title: "Reset the zoom (0)",
  });
  zoom.addEventListener("click", () => view.zoomBy(1 / view.zoom));

  /** @type {(button: HTMLButtonElement, isEnabled: boolean) => void} */
  const enable = (button, isEnabled) => {
    // A disabled button would take the shortcuts with it.
    if (!isEnabled && button.matches(":focus")) board.focus(null);
    button.disabled = !isEnabled;
  };
  const update = () => {
    enable(undo, store.canUndo);
    enable(redo, store.canRedo);
    enable(tidy, store.sketch.nodes.length > 0 && !store.sketch.equipment);
    snap.setAttribute("aria-pressed", String(board.isSnapping));
  };
  store.on("sketch", update);
  view.listeners.push(() => zoom.replaceChildren(`${Math.round(100 * view.zoom)}%`));
  update();

  /** @param {MouseEvent} event A click on a tool leaves the keys with the canvas. */
  const onmousedown = (event) => {
    event.preventDefault();
    if (!canvas.matches(":focus-within")) board.focus(null);
  };
  const rule = () => html("span", { class: "fg-tools-rule" });
  return html(
    "div",
    { class: "fg-tools fg-card", role: "group", "aria-label": "Drawing tools", onmousedown },
    ...[undo, redo, rule(), tidy, snap, rule()],
    tool("Zoom out", "-", ICONS.out, () => view.zoomBy(1 / ZOOM_STEP)),
    zoom,
    tool("Zoom in", "+", ICONS.in, () => view.zoomBy(ZOOM_STEP)),
    tool("Fit to view", "F", ICONS.fit, () => board.fit()),
  );
}
