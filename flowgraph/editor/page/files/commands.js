/** Starting, opening and saving. */

import { html } from "../../../render/documents/dom.js";
import { emptySketch } from "../store.js";
import { isUnsaved, stemOf, workOf } from "./desk.js";
import { showDialog } from "./dialog.js";
import { keepDrafts, latestDraft } from "./drafts.js";
import { download, uploadsOf } from "./transfer.js";

/** @import { App } from "../types.js" */
/** @import { Desk, Opened, Origin } from "./desk.js" */
/** @import { Draft, Start } from "./drafts.js" */

const TAKE_DISK = "Take the disk's version";

export class Commands {
  /** One save waits for another, or it would take that one's file for a stranger's. */
  #saving = Promise.resolve();

  /**
   * @param {App} app
   * @param {Desk} desk
   * @param {Start} start
   * @param {(title: string, notes: string[]) => void} warn
   */
  constructor(app, desk, start, warn) {
    this.app = app;
    this.desk = desk;
    this.start = start;
    this.warn = warn;
  }

  /** Show the first sketch: a draft if there is one, and otherwise the file. */
  async begin() {
    const { app, desk, start } = this;
    const draft = latestDraft(app, start);
    // What was drawn before Python answered goes on, if there is nothing else to show.
    if (!draft && app.store.sketch.nodes.length && !start.first.sketch.nodes.length) {
      desk.update(desk.origin, start.first.origin);
    } else if (!draft) this.#show(start.first);
    else for (const work of [...draft.setAside, draft]) desk.open(work);
    keepDrafts(app, desk, start);
    await this.#attempt(() => this.#meetDisk(draft));
  }

  /**
   * The file may have changed since the draft was made, or since Python read it.
   * @param {Draft | null} draft
   */
  async #meetDisk(draft) {
    const { file, session } = this.start;
    const { origin } = this.desk;
    const isOld = draft !== null && draft.session !== session;
    const differs = file && (origin.isOwn ? origin.stamp !== file.stamp : isOld);
    if (differs && !isUnsaved(this.desk.work)) return this.#reopen();
    if (differs) {
      const title = origin.isOwn ? `${file.name} has changed on disk` : "You have unsaved work";
      const text = `Your unsaved drawing was recovered, but it is not what ${file.name} now holds.`;
      const answer = await this.#ask(title, text, [TAKE_DISK, "Keep my drawing"]);
      if (answer === TAKE_DISK) await this.#reopen();
    } else if (draft && isUnsaved(draft)) this.app.tell("Your unsaved changes were recovered.");
  }

  startAfresh() {
    const { isOwn, stamp, name } = this.desk.origin;
    // A file that is still to be made has nothing to lose.
    const origin = isOwn && !stamp ? { isOwn, name } : { isOwn: false, name: "" };
    this.#show({
      sketch: emptySketch(),
      origin: { ...origin, content: "", stamp: null },
      notes: [],
    });
  }

  /** @param {File[]} files */
  openFiles(files) {
    return this.#attempt(async () => {
      if (!files.length) return;
      this.#show(await this.app.host.ask("upload", { files: await uploadsOf(files) }));
    });
  }

  /** @param {string} name */
  openExample(name) {
    return this.#attempt(async () => this.#show(await this.app.host.ask("example", { name })));
  }

  /** Back to the file that Python was given, with its unsaved changes if it has any. */
  goBack() {
    const work = this.desk.ownWork;
    return this.#attempt(async () =>
      work && isUnsaved(work) ? this.desk.open(work) : this.#reopen(),
    );
  }

  save() {
    this.#saving = this.#saving.then(() => this.#attempt(() => this.#save(false)));
  }

  /**
   * @param {boolean} overwrite
   * @returns {Promise<void>}
   */
  async #save(overwrite) {
    const { app, desk } = this;
    const { sketch, origin } = desk.work;
    const reply = await app.host.ask("save", { sketch, origin, overwrite });
    if (reply.conflict) {
      const text =
        "It was changed elsewhere after you opened it. To save would lose those changes.";
      const answers = ["Overwrite", TAKE_DISK, "Cancel"];
      const answer = await this.#ask(`${origin.name} has changed on disk`, text, answers);
      if (answer === "Overwrite") await this.#save(true);
      if (answer === TAKE_DISK) await this.#reopen();
      return;
    }
    desk.update(origin, { saved: JSON.stringify(sketch), stamp: reply.stamp ?? origin.stamp });
    if (reply.stamp) return app.tell(`Saved ${origin.name}.`);
    const name = `${stemOf({ sketch, origin })}.toml`;
    download(name, reply.download);
    app.tell(`Saved as a download, ${name}. ${this.#whyDownloaded(origin)}`);
  }

  /** @param {Origin} origin */
  #whyDownloaded({ isOwn }) {
    const { file } = this.start;
    if (!file) return "The editor was not started on a file.";
    return `${file.name} is unchanged, since ${isOwn ? "it is not TOML" : "this is another model"}.`;
  }

  async #reopen() {
    this.#show(await this.app.host.ask("reopen", {}));
  }

  /** @param {Opened} opened */
  #show(opened) {
    const hadWork = isUnsaved(this.desk.work) && this.app.store.sketch.nodes.length > 0;
    this.desk.open(workOf(opened));
    this.warn(`In reading ${opened.origin.name}`, opened.notes);
    if (hadWork) this.app.tell("Undo (Ctrl+Z) brings back your unsaved drawing.");
  }

  /**
   * @param {string} title
   * @param {string} text
   * @param {string[]} answers
   */
  #ask(title, text, answers) {
    return showDialog(this.app.root, title, [html("p", {}, text)], answers);
  }

  /** @param {() => Promise<void>} action */
  async #attempt(action) {
    try {
      await action();
    } catch (error) {
      this.app.tell(/** @type {Error} */ (error).message, "error");
    }
  }
}
