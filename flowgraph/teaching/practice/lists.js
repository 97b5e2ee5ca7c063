// The steps in which the student collects paths, loops, or groups of loops that do not touch.

import { fill, html } from "../../render/documents/dom.js";
import { groupName, nameOf, typeset } from "./found.js";

/** @import { Step } from "../marking/types.js" */
/** @import { Form, Lesson } from "./lesson.js" */

/** @type {(list: number[], item: number) => number[]} */
const toggled = (list, item) =>
  list.includes(item) ? list.filter((x) => x !== item) : [...list, item];

/**
 * The buttons of a list. What is picked and not yet checked is checked before the list is.
 * @param {Lesson} lesson
 * @param {string} noun
 * @param {() => boolean} check Returns whether the choice was right.
 * @param {() => Step} claim
 * @param {() => void} show
 */
function listButtons(lesson, noun, check, claim, show) {
  const undo = () => {
    lesson.attempt.picked.pop();
    show();
  };
  const clear = () => {
    lesson.attempt.picked = [];
    show();
  };
  const finish = () => {
    if (lesson.attempt.picked.length && !check()) return;
    if (lesson.check(claim()).verdict === "right") lesson.finish(1);
  };
  return [
    html(
      "div",
      { class: "row" },
      html("button", { class: "main", onclick: check }, `Check ${noun}`),
      html("button", { onclick: undo }, "Undo"),
      html("button", { onclick: clear }, "Clear"),
      html("button", { class: "final", onclick: finish }, "There are no more"),
    ),
  ];
}

/**
 * What is earned by giving up. To know that the list is whole counts as one more item.
 * @type {(found: number, all: number) => number}
 */
const shareOf = (found, all) => found / (all + 1);

/** @type {(lesson: Lesson, kind: "paths" | "loops") => Form} */
export function tracing(lesson, kind) {
  const { attempt, board } = lesson;
  const { scheme } = lesson.data;
  const { work } = lesson.progress;
  const noun = kind === "paths" ? "path" : "loop";
  const picked = html("p", { class: "picked" });
  const show = () => {
    const names = attempt.picked.map((i) => {
      const { tail, head } = scheme.branches[i];
      return html("span", {}, `${scheme.nodes[tail]} → ${scheme.nodes[head]}`);
    });
    picked.replaceChildren(...(names.length ? names : ["No branch is picked."]));
    board.choose(attempt.picked);
    lesson.found.press(null);
    lesson.keep();
  };
  const check = () => {
    const branches = [...attempt.picked].sort((a, b) => a - b);
    const { verdict, index } = lesson.check({ kind: noun, branches });
    if (index !== undefined && verdict === "right") work[kind].push(index);
    // A wrong trace stays, to be mended.
    if (verdict !== "wrong") attempt.picked = [];
    lesson.found.show(work);
    show();
    return verdict !== "wrong";
  };
  board.listen((branch) => {
    attempt.picked = toggled(attempt.picked, branch);
    lesson.unsay();
    show();
  });
  show();
  // A claim after more has been found is a new answer.
  const claim = () => ({ kind, found: work[kind].length });
  return {
    parts: [picked, ...listButtons(lesson, noun, check, claim, show)],
    step: claim,
    giveUp() {
      const share = shareOf(work[kind].length, scheme[kind].length);
      work[kind] = [...new Set([...work[kind], ...scheme[kind].keys()])];
      return share;
    },
  };
}

/** @type {(lesson: Lesson) => Form} */
export function grouping(lesson) {
  const { attempt, progress } = lesson;
  const { scheme } = lesson.data;
  const { work, groups } = progress;
  const listed = html("p", { class: "picked" });
  const choices = work.loops.map((index, place) => {
    const onclick = () => {
      attempt.picked = toggled(attempt.picked, place);
      lesson.unsay();
      show();
    };
    return html("button", { onclick }, nameOf("L", place), " = ", typeset(`loop-${index}`));
  });
  const show = () => {
    for (const [i, choice] of choices.entries()) {
      fill(choice, { "aria-pressed": String(attempt.picked.includes(i)) });
    }
    const names = groups.map((group) => html("span", {}, groupName(group)));
    listed.replaceChildren(...(names.length ? ["Found: ", ...names] : ["No group is found yet."]));
    lesson.board.choose(attempt.picked.flatMap((i) => scheme.loops[work.loops[i]].branches));
    lesson.found.press(null);
    lesson.keep();
  };
  /** @type {(group: number[]) => boolean} */
  const isNew = (group) => !groups.some((x) => groupName(x) === groupName(group));
  const check = () => {
    const loops = [...attempt.picked].sort((a, b) => a - b);
    if (!isNew(loops)) lesson.say("question", `You have ${groupName(loops)} already.`);
    else if (lesson.check({ kind: "group", loops }).verdict === "right") groups.push(loops);
    else return false;
    attempt.picked = [];
    show();
    return true;
  };
  /** @type {() => Step} */
  const claim = () => ({ kind: "groups", groups });
  show();
  return {
    parts: [
      html("div", { class: "choices", role: "group", "aria-label": "Loops to pick" }, ...choices),
      listed,
      ...listButtons(lesson, "group", check, claim, show),
    ],
    step: claim,
    giveUp() {
      const share = shareOf(groups.length, scheme.groups.length);
      const all = scheme.groups.map((group) => group.map((index) => work.loops.indexOf(index)));
      groups.push(...all.filter(isNew));
      return share;
    },
  };
}
