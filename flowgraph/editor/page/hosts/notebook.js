/** The widget of `fg.edit`. It reaches Python through the notebook's kernel. */

import { mountEditor } from "../editor.js";
import { newId } from "../store.js";
import { Notice } from "./notice.js";
import { hostOf, takeLine } from "./replies.js";

/** @import { App, Host } from "../types.js" */

/**
 * What is used of anywidget's model. Python's messages go to every view of it. One with no line
 * says that the request has arrived.
 * @typedef {{id: string, line?: string}} Message
 * @typedef {object} Model
 * @property {(trait: "_name") => string} get
 * @property {(content: object) => void} send
 * @property {(event: string, listener: (message: Message) => void) => void} on
 */

const PATIENCE = 5000; // milliseconds

/** @type {Map<App, string>} Each view that is open, and the name of its editor. */
const views = new Map();

/**
 * @param {Model} model
 * @param {Notice} notice
 * @param {Map<string, (line: string) => void>} waiting What takes the lines of each request.
 * @returns {Host["follow"]}
 */
function throughKernel(model, notice, waiting) {
  let timer = 0;
  const complain = () =>
    notice.show(
      "The kernel is not answering.",
      "If it is busy, the answers will follow. If it has restarted, run this cell again.",
    );
  model.on("msg:custom", ({ id, line }) => {
    clearTimeout(timer);
    timer = 0;
    notice.hide();
    if (line !== undefined) waiting.get(id)?.(line);
  });
  return (method, params, onReply) => {
    const id = newId();
    /** @type {Promise<void>} */
    const answered = new Promise((resolve, reject) => {
      waiting.set(id, (line) => {
        try {
          if (takeLine(line, onReply)) resolve();
        } catch (error) {
          reject(error);
        }
      });
      timer ||= setTimeout(complain, PATIENCE);
      model.send({ id, method, params });
    });
    return answered.finally(() => waiting.delete(id));
  };
}

/**
 * Show a view's edits in the others, or the next edit there would undo them.
 * @param {App} app
 */
function share(app) {
  let gesture = {};
  const end = () => {
    gesture = {};
  };
  for (const kind of ["pointerdown", "keydown"]) app.root.addEventListener(kind, end, true);
  app.store.on("sketch", () => {
    for (const [other, name] of views) {
      if (other !== app && name === views.get(app)) other.store.replace(app.store.sketch, gesture);
    }
  });
}

/** @param {{model: Model, el: HTMLElement}} view */
export function render({ model, el }) {
  const notice = new Notice();
  const waiting = new Map();
  const follow = throughKernel(model, notice, waiting);
  const host = hostOf("notebook", (method, params, onReply) => {
    // A view first keeps a draft when it has opened the drawing. Until then it has none to share.
    if (method === "keep") views.set(app, model.get("_name"));
    return follow(method, params, onReply);
  });
  const app = mountEditor(el, host);
  app.root.append(notice.element);
  share(app);
  // Or a long solve would go on with nobody to see it.
  const giveUp = () => waiting.size && model.send({ unwanted: [...waiting.keys()] });
  addEventListener("pagehide", giveUp);
  return () => {
    views.delete(app);
    removeEventListener("pagehide", giveUp);
    giveUp();
  };
}
