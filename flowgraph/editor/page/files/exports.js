/** The Export menu. Python lists the kinds of file; the work never holds up the editing. */

import { html } from "../../../render/documents/dom.js";
import { stemOf } from "./desk.js";
import { showDialog } from "./dialog.js";
import { menu } from "./menu.js";
import { download } from "./transfer.js";

/** @import { App } from "../types.js" */
/** @import { Commands } from "./commands.js" */
/** @import { Choice } from "./menu.js" */

const PICTURE = "M12 15V4M8 8l4-4 4 4M5 14v6h14v-6";
const PYTHON = { name: "python", title: "Copy as Python", about: "", group: "Model" };

/** @param {App} app */
async function copyAsPython({ host, store, root, tell }) {
  const code = await host.ask("python", { sketch: store.sketch });
  try {
    await navigator.clipboard.writeText(code);
    tell("Copied the model as Python.");
  } catch {
    // A notebook that is served over plain HTTP has no clipboard.
    const field = html("textarea", { readonly: true, rows: 14, "aria-label": "Python" }, code);
    showDialog(root, "Copy this with Ctrl+C", [field], ["Close"]);
    field.focus();
    field.select();
  }
}

/**
 * @param {Commands} commands
 * @param {Choice} choice
 */
async function exportFile({ app, desk, warn }, choice) {
  const { work } = desk;
  const reply = await app.host.ask("export", { sketch: work.sketch, kind: choice.name });
  if (!reply) return; // it was asked for again, and that request took over
  const name = stemOf(work) + reply.ending;
  download(name, reply.content);
  app.tell(`Downloaded ${name}.`);
  warn(`In making ${name}`, reply.notes);
}

/**
 * @param {Commands} commands
 * @param {HTMLElement} running Where to show the exports that are under way.
 */
export function exportMenu(commands, running) {
  const { app, start } = commands;
  return menu("Export", PICTURE, [...start.exports, PYTHON], async (choice) => {
    const sign = html("span", { class: "fg-running" }, `${choice.title}…`);
    running.append(sign);
    try {
      await (choice === PYTHON ? copyAsPython(app) : exportFile(commands, choice));
    } catch (error) {
      app.tell(`${choice.title}: ${/** @type {Error} */ (error).message}`, "error");
    }
    sign.remove();
  });
}
