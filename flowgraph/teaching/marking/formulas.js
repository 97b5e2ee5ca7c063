// Marks a typed Δ, cofactor, gain or mean, in the student's own numbering of paths and loops.

import { question, right, wrong } from "./routes.js";
import { judge } from "./verdict.js";

/** @import { Mark, Names, Scheme, Step, Target, Values, Work } from "./types.js" */
/** @typedef {Extract<Step, {text: string}>} Typed */

/** @type {(names: string[]) => string} */
export const listed = (names) =>
  names.length > 1 ? `${names.slice(0, -1).join(", ")} and ${names.at(-1)}` : names.join("");

/** What the student calls some routes. */
export function named(
  /** @type {Work} */ work,
  /** @type {"path" | "loop"} */ noun,
  /** @type {number[]} */ indices,
) {
  const places = indices.map((index) => work[`${noun}s`].indexOf(index)).sort((a, b) => a - b);
  const letter = noun[0].toUpperCase();
  return listed(places.map((i) => (i < 0 ? `a ${noun} not in your list` : `${letter}${i + 1}`)));
}

/** @type {(scheme: Scheme, work: Work, step: Typed) => Names} */
function namesFor(scheme, work, { kind }) {
  const lessons = { ...scheme.names.lessons };
  /** @type {(number: number | "", values: Values | null) => void} */
  const addDelta = (number, values) => {
    for (const name of ["Δ", "Delta", "δ", "delta"]) lessons[name + number] = values;
  };
  addDelta("", kind === "delta" ? null : scheme.delta.rights[0]);
  work.paths.forEach((index, i) => {
    lessons[`P${i + 1}`] = scheme.paths[index].gain;
    addDelta(i + 1, kind === "gain" ? scheme.cofactors[index].rights[0] : null);
  });
  work.loops.forEach((index, i) => {
    lessons[`L${i + 1}`] = scheme.loops[index].gain;
  });
  return { ...scheme.names, lessons };
}

/** @type {(scheme: Scheme, work: Work, step: Typed) => {names: Names, target: Target} | null} */
export function taskOf(scheme, work, step) {
  if (step.kind === "mean") return scheme.mean;
  const target =
    step.kind === "cofactor" ? scheme.cofactors[work.paths[step.path]] : scheme[step.kind];
  return { names: namesFor(scheme, work, step), target };
}

/** @type {(scheme: Scheme, work: Work, step: Typed) => Mark} */
export function markFormula(scheme, work, step) {
  const task = taskOf(scheme, work, step);
  if (!task) return question("This graph has no mean time to find.");
  if (!step.text.trim()) return question("Type your answer first.");
  const { kind, query, slips = [] } = judge(step.text, task.names, task.target, scheme.spelling);
  if (kind === "right") return right("Yes, that is right.");
  if (kind === "unreadable") return question(`That cannot be read: ${query}.`);
  if (kind === "question") return question(query ?? "");
  const made = slips.map((index) => scheme.slips[index]);
  const told = made.map(([, text, paths, loops]) =>
    text
      .replace("{paths}", named(work, "path", paths))
      .replace("{loops}", named(work, "loop", loops)),
  );
  const message = `Not yet. ${told.join(" ") || scheme.reminders[step.kind]}`;
  return wrong(message, ...made.map(([kind]) => kind));
}
