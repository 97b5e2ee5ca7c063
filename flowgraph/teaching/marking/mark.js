// Marks one step of a solution, from what `scheme_of` worked out beforehand. It needs no DOM.

import { markAllFound, markGroup, markGroups, markRoute, question } from "./routes.js";

/** @import { Mark, Scheme, Step, Work } from "./types.js" */

/** @type {(scheme: Scheme, work: Work, step: Step) => Mark} */
export function mark(scheme, work, step) {
  switch (step.kind) {
    case "path":
    case "loop":
      return markRoute(scheme, work, step.kind, step.branches);
    case "paths":
    case "loops":
      return markAllFound(scheme, work, step.kind);
    case "group":
      return markGroup(scheme, work, step.loops);
    case "groups":
      return markGroups(scheme, work, step.groups);
    default:
      return question("Compare this with the worked solution.");
  }
}

/**
 * A hint for a step. `asked` counts the earlier hints for it, and later ones are more pointed.
 * @type {(scheme: Scheme, work: Work, step: Step, asked: number) => string}
 */
export function hint(scheme, work, step, asked) {
  return asked ? mark(scheme, work, step).message : "Loops touch if they share a node.";
}
