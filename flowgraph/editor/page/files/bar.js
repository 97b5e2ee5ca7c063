/** The bar at the top: the file's name, and what can be done with files. */

import { html, icon, isTyping } from "../../../render/documents/dom.js";
import { Commands } from "./commands.js";
import { Desk, isUnsaved } from "./desk.js";
import { exportMenu } from "./exports.js";
import { showHelp } from "./help.js";
import { barButton, menu } from "./menu.js";
import { themeSwitch } from "./theme.js";
import { takeDrops } from "./transfer.js";
import { mountWelcome } from "./welcome.js";

/** @import { App } from "../types.js" */
/** @import { Start } from "./drafts.js" */

const PICTURES = {
  new: "M6 3h8l5 5v13H6zM14 3v5h5",
  open: "M3 19V5h6l2 3h8v3M3 19l3-8h16l-3 8z",
  examples: "M4 4h7v7H4zM14 4h6v7h-6zM4 14h7v6H4zM14 14h6v6h-6z",
  save: "M4 4h13l3 3v13H4zM8 4v5h7V4M8 20v-6h8v6",
  help: "M3 12a9 9 0 1 0 18 0 9 9 0 1 0-18 0M9.5 9.5a2.5 2.5 0 1 1 3.5 2.3c-.7.4-1 .9-1 1.7M12 16.8v.1",
  close: "M6 6l12 12M18 6 6 18",
};
// The files that may come with a .tra file.
const COMPANIONS = [".lab", ".sta", ".srew", ".trew", ".rew"];

/**
 * @param {App} app
 * @param {HTMLElement} bar
 * @param {HTMLElement} stage
 */
export async function mountFiles(app, bar, stage) {
  const desk = new Desk(app.store);
  const theme = themeSwitch(app);
  bar.append(html("span", { class: "fg-running" }, "Starting…"));
  /** @type {Start | undefined} */
  const start = await app.host.ask("start", {}).catch((error) => {
    bar.replaceChildren(html("span", { class: "fg-bar-failure", role: "alert" }, error.message));
  });
  if (!start) return;
  const commands = new Commands(app, desk, start, warnings(stage));

  const accept = [...start.suffixes, ...COMPANIONS].join();
  const chooser = html("input", { type: "file", multiple: true, hidden: true, accept });
  chooser.addEventListener("change", async () => {
    await commands.openFiles([...(chooser.files ?? [])]);
    chooser.value = "";
  });
  const running = html("div", { class: "fg-bar-running", "aria-live": "polite" });
  const help = () => showHelp(app.root);
  bar.replaceChildren(
    barButton("New", PICTURES.new, { onclick: () => commands.startAfresh() }),
    barButton("Open", PICTURES.open, { title: "Ctrl+O", onclick: () => chooser.click() }),
    menu("Examples", PICTURES.examples, start.examples, ({ name }) => commands.openExample(name)),
    barButton("Save", PICTURES.save, { title: "Ctrl+S", onclick: () => commands.save() }),
    exportMenu(commands, running),
    nameplate(commands),
    running,
    theme,
    barButton("Help", PICTURES.help, { title: "?", onclick: help }),
    chooser,
  );
  listenForKeys(app, { s: () => commands.save(), o: () => chooser.click() }, help);
  takeDrops(app.root, (files) => commands.openFiles(files));
  commands.begin();
  mountWelcome(app, stage, start.examples, (name) => commands.openExample(name));
}

/** @param {Commands} commands */
function nameplate(commands) {
  const { app, desk, start } = commands;
  const name = html("span", { class: "fg-file-name" });
  const mark = html("span", { class: "fg-unsaved" }, "Unsaved");
  const back = html("button", { type: "button", class: "fg-quiet" }, `Back to ${start.file?.name}`);
  back.addEventListener("click", () => commands.goBack());
  desk.onChange(() => {
    name.title = desk.origin.name || app.store.sketch.name || "Untitled";
    name.textContent = name.title;
    mark.hidden = !isUnsaved(desk.work);
    back.hidden = desk.origin.isOwn || !start.file;
    if (app.host.kind !== "server") return;
    document.title = `${mark.hidden ? "" : "• "}${name.title} – flowgraph`;
  });
  return html("div", { class: "fg-nameplate" }, name, mark, back);
}

/**
 * A card of warnings, which stays until it is dismissed or there are others.
 * @param {HTMLElement} stage
 * @returns {(title: string, notes: string[]) => void}
 */
function warnings(stage) {
  const card = html("section", { class: "fg-card fg-warnings", "aria-label": "Warnings" });
  const dismiss = { class: "fg-quiet", "aria-label": "Dismiss", onclick: () => card.remove() };
  return (title, notes) => {
    if (!notes.length) return card.remove();
    card.replaceChildren(
      html("h2", { class: "fg-heading" }, title),
      html("button", { type: "button", ...dismiss }, icon(PICTURES.close)),
      html("ul", { role: "alert" }, ...notes.map((note) => html("li", {}, note))),
    );
    stage.append(card);
  };
}

/**
 * @param {App} app
 * @param {Record<string, () => void>} withControl
 * @param {() => void} help
 */
function listenForKeys({ host, root }, withControl, help) {
  /** @param {KeyboardEvent} event */
  const onKey = (event) => {
    const isCommand = (event.ctrlKey || event.metaKey) && !event.altKey && !event.shiftKey;
    const isHelp = event.key === "?" && !isTyping(event);
    const action = isCommand ? withControl[event.key.toLowerCase()] : isHelp && help;
    if (!action) return;
    event.preventDefault();
    if (root.querySelector("dialog")) return;
    // A field hands over its text when it is left, or when this key reaches it. So that comes first.
    if (isTyping(event) && event.target instanceof HTMLElement) {
      event.target.blur();
      event.target.focus();
    } else event.stopPropagation();
    setTimeout(action);
  };
  // On a page of its own, the editor also takes the keys while nothing has the focus.
  (host.kind === "server" ? document.body : root).addEventListener("keydown", onKey, true);
}
