// Marks one step of a solution, from what `scheme_of` worked out beforehand. It needs no DOM.

import { markFormula } from "./formulas.js";
import { hintsFor } from "./hints.js";
import { markAllFound, markGroup, markGroups, markRoute } from "./routes.js";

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
      return markFormula(scheme, work, step);
  }
}

/**
 * A hint for a step. `asked` counts the earlier hints for it, and later ones are more pointed.
 * @type {(scheme: Scheme, work: Work, step: Step, asked: number) => string}
 */
export function hint(scheme, work, step, asked) {
  const hints = hintsFor(scheme, work, step);
  return hints[Math.min(asked, hints.length - 1)];
}
