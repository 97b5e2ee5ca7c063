/**
 * Keeping the work through a reload or a crash. Python has a draft, for as long as it runs, and the
 * browser has one too. Tabs of one browser share theirs, so they show the same model.
 */

import { newId } from "../store.js";
import { isUnsaved } from "./desk.js";

/** @import { App } from "../types.js" */
/** @import { Desk, Opened, Work } from "./desk.js" */
/** @import { Choice } from "./menu.js" */

/** @typedef {Work & {setAside: Work[], session: string, tab: string, time: number}} Draft */

/**
 * Python's reply to "start".
 * @typedef {object} Start
 * @property {Opened} first The model as it was when Python started.
 * @property {Draft | null} draft
 * @property {string} session
 * @property {{name: string, stamp: string | null} | null} file
 * @property {string | null} storageKey One for each file. There is none for a notebook's graph.
 * @property {string[]} suffixes
 * @property {Choice[]} examples
 * @property {Choice[]} exports
 */

const PAUSE = 150; // milliseconds between the drafts of one drag

/**
 * Two editors in a notebook that have no file must not share a draft.
 * @param {App} app
 * @param {Start} start
 */
function storageKey({ host }, start) {
  return host.kind === "server" || start.file ? start.storageKey : null;
}

/**
 * @param {string | null} key
 * @returns {Draft | null}
 */
function storedDraft(key) {
  try {
    const draft = JSON.parse((key && localStorage.getItem(key)) || "null");
    const lists = [draft.sketch.nodes, draft.sketch.branches, draft.setAside];
    return lists.every(Array.isArray) && draft.origin.id ? draft : null;
  } catch {
    return null; // there is none, or the browser allows no storage
  }
}

/**
 * @param {string | null} key
 * @param {Draft} draft
 * @returns {boolean} Whether it was stored.
 */
function storeDraft(key, draft) {
  if (!key) return false;
  try {
    // If there is no room for this one, an older one must not pass for it.
    localStorage.removeItem(key);
    localStorage.setItem(key, JSON.stringify(draft));
    return true;
  } catch {
    return false;
  }
}

/**
 * The draft to go on from, if there is one.
 * @param {App} app
 * @param {Start} start
 */
export function latestDraft(app, start) {
  const stored = storedDraft(storageKey(app, start));
  if (!stored) return start.draft;
  const hasWork = [stored, ...stored.setAside].some(isUnsaved);
  if (stored.session !== start.session) return start.draft ?? (hasWork ? stored : null);
  return hasWork || stored.time >= (start.draft?.time ?? 0) ? stored : start.draft;
}

/**
 * @param {App} app
 * @param {Desk} desk
 * @param {Start} start
 */
export function keepDrafts(app, desk, start) {
  const key = storageKey(app, start);
  const tab = newId();
  let time = 0;
  let timer = 0;
  let isKept = true;
  let isFollowing = false;

  const keep = () => {
    clearTimeout(timer);
    timer = 0;
    time = Math.max(time + 1, Date.now());
    const draft = { ...desk.work, setAside: desk.setAside, session: start.session, tab, time };
    isKept = storeDraft(key, draft);
    app.host.ask("keep", { draft }).then(
      () => {
        isKept ||= draft.time === time;
      },
      () => {}, // the other requests say that Python is gone
    );
  };
  const flush = () => timer && keep();

  let last = app.store.sketch;
  desk.onChange(() => {
    const isEdit = app.store.sketch !== last;
    last = app.store.sketch;
    if (isFollowing) return;
    if (isEdit) timer ||= setTimeout(keep, PAUSE);
    else keep();
  });
  app.store.on("model", flush);
  app.root.addEventListener("pointerup", flush);
  app.root.addEventListener("keyup", flush);
  addEventListener("pagehide", flush);
  addEventListener("beforeunload", (event) => {
    flush();
    if (!isKept && app.root.isConnected && isUnsaved(desk.work)) event.preventDefault();
  });
  addEventListener("storage", (event) => {
    const draft = event.key === key ? storedDraft(key) : null;
    if (draft?.session !== start.session) return;
    isFollowing = true;
    desk.follow(draft);
    isFollowing = false;
  });
  keep();
}
