// Leads the student from step to step, and to the worked solution.

import { html } from "../../render/documents/dom.js";
import { hint, mark } from "../marking/mark.js";
import { Board } from "./board.js";
import { Found, numbering } from "./found.js";
import { grouping, tracing } from "./lists.js";
import {
  COST,
  load,
  newAttempt,
  newProgress,
  POINTS,
  pointsOf,
  scoreOf,
  store,
} from "./progress.js";
import { outcomeOf, tasksOf, wordsOf } from "./steps.js";
import { typing } from "./typing.js";

/** @import { Mark, Step } from "../marking/types.js" */
/** @import { Data, Task } from "./types.js" */

/**
 * The controls of one step.
 * @typedef {object} Form
 * @property {HTMLElement[]} parts What stands above the marker's reply.
 * @property {Node[]} [below] What stands under it.
 * @property {HTMLElement} [field] What takes the focus.
 * @property {() => void} [shown] Called once the controls are in the page.
 * @property {() => Step} step What a hint is about.
 * @property {() => number} giveUp Fills in what is missing, and returns the share that is earned.
 */

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

const VERDICTS = { right: "✓", wrong: "✗", question: "?" };

export class Lesson {
  #reply = html("p", { id: "reply" });
  // It is never replaced, since screen readers follow only a region that was there before.
  #voice = html("p", { class: "unseen", role: "status" });
  #kept = html("span");

  /** @param {Data} data */
  constructor(data) {
    this.data = data;
    this.tasks = tasksOf(data.scheme);
    this.progress = load(data);
    this.board = new Board(byId("diagram"), data);
    this.found = new Found(data.scheme, this.board);
    byId("board").append(this.found.element);
    document.body.append(this.#voice);
    this.#show();
  }

  get attempt() {
    return this.progress.attempts[this.progress.attempts.length - 1];
  }

  keep() {
    this.#kept.textContent = store(this.data, this.progress)
      ? "Your work is kept in this browser."
      : "This browser will not keep your work if you leave the page.";
  }

  /**
   * Has an answer marked, and shows the reply.
   * @param {Step} step
   */
  check(step) {
    const result = mark(this.data.scheme, this.progress.work, step);
    const answer = JSON.stringify(step);
    const { wrong } = this.attempt;
    if (result.verdict === "wrong" && !wrong.includes(answer)) wrong.push(answer);
    this.say(result.verdict, result.message);
    this.keep();
    return result;
  }

  /** @param {Mark["verdict"]} verdict @param {string} message */
  say(verdict, message) {
    this.#reply.className = verdict;
    this.#reply.replaceChildren(html("b", { "aria-hidden": "true" }, VERDICTS[verdict]), message);
    this.#voice.replaceChildren(html("span", {}, message));
    this.#reply.scrollIntoView({ block: "nearest" });
  }

  /** The reply was about an answer that has since changed. It stays, to be read while mending. */
  unsay() {
    this.#reply.classList.add("stale");
  }

  /** @param {number} share */
  finish(share) {
    this.attempt.share = share;
    this.progress.attempts.push(newAttempt());
    const focus = this.#show();
    const last = byId("over").lastElementChild;
    if (share < 1) this.#voice.textContent = last?.textContent ?? "";
    focus.focus({ preventScroll: true });
    last?.scrollIntoView();
    focus.scrollIntoView({ block: "nearest" });
  }

  #startAgain() {
    if (!confirm("Clear all your work on this page, and start again?")) return;
    this.progress = newProgress(this.data);
    this.#show().focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  /** Sets the whole page from the progress. Returns what should take the focus. */
  #show() {
    const { work, attempts } = this.progress;
    const over = this.tasks.slice(0, attempts.length - 1);
    const task = this.tasks.at(over.length);
    this.#reply.className = "";
    this.#reply.replaceChildren();
    this.board.listen(null);
    this.found.show(work);
    const form = task && this.#formOf(task);
    const card = task && form ? this.#card(task, form) : this.#ending();
    byId("steps").replaceChildren(
      html("ol", { id: "over" }, ...over.map((x, i) => this.#summary(x, i))),
      card,
      this.#footer(),
    );
    byId("solution").hidden = Boolean(task);
    byId("numbering").textContent = numbering(work);
    form?.shown?.();
    this.keep();
    // On a phone, the keypad may do, and the keyboard would hide the question.
    return (matchMedia("(pointer: fine)").matches && form?.field) || byId("heading");
  }

  /** @param {Task} task @returns {Form} */
  #formOf(task) {
    switch (task.kind) {
      case "paths":
      case "loops":
        return tracing(this, task.kind);
      case "groups":
        return grouping(this);
      case "cofactor":
        this.board.choose(this.data.scheme.paths[this.progress.work.paths[task.path]].branches);
        return typing(this, task, wordsOf(this.data.scheme, task).name);
      default:
        return typing(this, task, wordsOf(this.data.scheme, task).name);
    }
  }

  /** @param {Task} task @param {number} place */
  #summary(task, place) {
    const attempt = this.progress.attempts[place];
    const isRight = attempt.share === 1;
    return html(
      "li",
      { class: isRight ? "right" : "shown" },
      html("h2", {}, wordsOf(this.data.scheme, task).title),
      html("span", {}, ` ${isRight ? "✓ Right" : "Shown"} · ${pointsOf(attempt)} of ${POINTS} `),
      outcomeOf(this.data, this.progress, task, attempt),
    );
  }

  /** @param {Task} task @param {Form} form */
  #card(task, form) {
    const { title, prompt } = wordsOf(this.data.scheme, task);
    // The cofactors count as one, or their number would tell that of the paths.
    const kinds = [...new Set(this.tasks.map((x) => x.kind))];
    const score = this.progress.attempts.length > 1 ? ` · Score ${scoreOf(this.progress)}` : "";
    const hints = html("ul", { id: "hints" }, ...this.attempt.hints.map((x) => html("li", {}, x)));
    return html(
      "section",
      { id: "now", "aria-labelledby": "heading" },
      html(
        "p",
        { class: "place" },
        `Step ${kinds.indexOf(task.kind) + 1} of ${kinds.length}${score}`,
      ),
      html("h2", { id: "heading", tabindex: -1, "aria-describedby": "prompt" }, title),
      html("p", { id: "prompt" }, prompt),
      ...form.parts,
      this.#reply,
      ...(form.below ?? []),
      hints,
      html(
        "div",
        { class: "help" },
        html("button", { onclick: () => this.#hint(form, hints) }, "Hint"),
        html(
          "button",
          { class: "final", onclick: () => this.finish(form.giveUp()) },
          "Give up this step",
        ),
      ),
    );
  }

  /** @param {Form} form @param {HTMLElement} list */
  #hint(form, list) {
    const { hints } = this.attempt;
    const text = hint(this.data.scheme, this.progress.work, form.step(), hints.length);
    if (hints.includes(text)) return this.say("question", "There is no further hint for now.");
    hints.push(text);
    list.append(html("li", {}, text));
    list.scrollIntoView({ block: "nearest" });
    this.#voice.textContent = text;
    this.keep();
  }

  #ending() {
    const read = () => {
      byId("solution").querySelector("h1")?.focus();
      byId("solution").scrollIntoView();
    };
    return html(
      "section",
      { id: "now", class: "end" },
      html("h2", { id: "heading", tabindex: -1 }, `Finished: ${scoreOf(this.progress)} points`),
      html("button", { class: "main", onclick: read }, "Read the worked solution"),
    );
  }

  #footer() {
    const rules = `Each step is worth ${POINTS}. A wrong answer costs ${COST.wrong}, and a hint ${COST.hint}. `;
    return html(
      "footer",
      {},
      html("p", {}, rules, this.#kept),
      html("button", { onclick: () => this.#startAgain() }, "Start again"),
    );
  }
}
