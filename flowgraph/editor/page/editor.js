/** The editor: a bar of file commands, the canvas, and the answers beside it. Both hosts start here. */

import { html } from "../../render/documents/dom.js";
import { mountCanvas } from "./canvas/canvas.js";
import { mountFiles } from "./files/bar.js";
import { mountDetails } from "./forms/details.js";
import { mountParameters } from "./forms/parameters.js";
import { mountReduction } from "./forms/reduction.js";
import { mountResults } from "./results/panel.js";
import { Store } from "./store.js";

/** @import { App, Host } from "./types.js" */

const SHOWN_FOR = { note: 4000, error: 12000 }; // milliseconds

/**
 * @param {HTMLElement} parent
 * @param {Host} host
 * @returns {App}
 */
export function mountEditor(parent, host) {
  const bar = html("header", { class: "fg-bar" });
  const stage = html("div", { class: "fg-stage" });
  const side = html("aside", { class: "fg-side" });
  const message = html("div", { class: "fg-message", role: "status" });
  // Without that last attribute, JupyterLab takes the keystrokes.
  const root = html("div", {
    class: "fg-editor",
    "data-host": host.kind,
    "data-lm-suppress-shortcuts": "true",
  });
  root.append(bar, stage, side, message);
  parent.append(root);

  /** @type {App} */
  const app = { root, host, store: new Store(), tell: teller(message) };
  keepPictureCurrent(app);
  mountCanvas(app, stage);
  mountDetails(app, stage);
  mountReduction(app, stage);
  mountParameters(app, side);
  mountResults(app, side);
  mountFiles(app, bar, stage);
  return app;
}

/**
 * @param {HTMLElement} element
 * @returns {App["tell"]}
 */
function teller(element) {
  let timer = 0;
  return (text, kind = "note") => {
    element.textContent = text;
    element.dataset.kind = kind;
    clearTimeout(timer);
    timer = setTimeout(() => element.replaceChildren(), SHOWN_FOR[kind]);
  };
}

/**
 * Have Python typeset and check each new model. Edits made meanwhile wait, and go as one.
 * @param {App} app
 */
function keepPictureCurrent({ host, store, tell }) {
  let isAsking = false;
  let isBehind = false;
  store.on("model", async () => {
    isBehind = true;
    if (isAsking) return;
    isAsking = true;
    while (isBehind) {
      isBehind = false;
      try {
        store.set("picture", await host.ask("picture", { sketch: store.sketch }));
      } catch (error) {
        tell(/** @type {Error} */ (error).message, "error");
      }
    }
    isAsking = false;
  });
}
