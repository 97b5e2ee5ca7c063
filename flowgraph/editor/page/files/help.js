/** The sheet of all gestures and keys. */

import { html } from "../../../render/documents/dom.js";
import { GESTURES } from "../canvas/gestures_list.js";
import { showDialog } from "./dialog.js";

const OF_FILES = [
  { mouse: "Open, or drop a file here", keys: "Ctrl+O", does: "Open a model" },
  { mouse: "Save", keys: "Ctrl+S", does: "Save it" },
  { mouse: "Help", keys: "?", does: "Show this sheet" },
];

/** @param {HTMLElement} root */
export function showHelp(root) {
  const command = navigator.userAgent.includes("Mac") ? "⌘" : "Ctrl+";
  const rows = [...GESTURES, ...OF_FILES].map(({ does, mouse, keys }) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, does),
      html("td", {}, mouse),
      html("td", {}, keys && html("kbd", {}, keys.replaceAll("Ctrl+", command))),
    ),
  );
  const headings = ["To", "Mouse", "Keyboard"].map((x) => html("th", { scope: "col" }, x));
  const table = html(
    "table",
    { class: "fg-help" },
    html("thead", {}, html("tr", {}, ...headings)),
    html("tbody", {}, ...rows),
  );
  showDialog(root, "Gestures and keys", [table], ["Close"]);
}
