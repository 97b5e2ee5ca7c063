/** The answers beside the canvas. */

import { html } from "../../../render/documents/dom.js";
import { newId } from "../store.js";
import { mountLighting } from "./lighting.js";
import { mountNotices } from "./notices.js";
import { Sections } from "./sections.js";
import { Stream } from "./stream.js";
import { noteFonts } from "./typesetting.js";

/** @import { App } from "../types.js" */

/**
 * @param {App} app
 * @param {HTMLElement} side
 */
export function mountResults(app, side) {
  const { store } = app;
  const panel = html("section", { class: "fg-results", "aria-label": "Results" });
  side.append(panel);
  const showFailure = mountNotices(app, panel, () => update());
  const sections = new Sections(app, panel);
  mountLighting(store, panel);

  const view = newId();
  const streams = /** @type {const} */ (["formulas", "numbers", "plot"]).map(
    (name) => new Stream(app, name, view, sections, showFailure),
  );
  const update = () => {
    if (!panel.dataset.font) noteFonts(panel);
    showFailure("");
    for (const stream of streams) stream.update();
  };
  store.on("model", update);
  store.on("opened", () => sections.dropStale());
  // Even with nothing to solve, this has Python start its worker while the user draws.
  streams[0].update();
}
