// Hints that grow more pointed: first the rule, then how much there is to find, then where to look.

import { listed, named } from "./formulas.js";
import { groupsLeft, groupWord, sharedNode } from "./routes.js";

/** @import { Scheme, Step, Work } from "./types.js" */

/** @type {(count: number, noun: string) => string} */
const counted = (count, noun) => `${count || "no"} ${noun}${count === 1 ? "" : "s"}`;

const RULES = {
  path: "A forward path follows the arrows from the source to the target, and visits no node twice.",
  loop: "A loop follows the arrows back to its first node, and visits no other twice. A branch from a node to itself is one too.",
};

/** @type {(scheme: Scheme, work: Work, noun: "path" | "loop") => string[]} */
function ofRoutes(scheme, work, noun) {
  const [routes, found] = [scheme[`${noun}s`], work[`${noun}s`]];
  const left = routes.filter((_, i) => !found.includes(i));
  if (!left.length) return [RULES[noun], `Is any branch on a ${noun} that you do not have yet?`];
  const used = found.flatMap((i) => routes[i].branches);
  const [{ branches }] = left;
  const { tail } = scheme.branches[branches.find((i) => !used.includes(i)) ?? branches[0]];
  return [
    RULES[noun],
    `You have ${counted(left.length, noun)} still to find.`,
    `One has ${branches.length} ${branches.length === 1 ? "branch" : "branches"}. Look at the ways out of ${scheme.nodes[tail]}.`,
  ];
}

/** @type {(scheme: Scheme, work: Work, groups: number[][]) => string[]} */
function ofGroups(scheme, work, groups) {
  const rule = "Loops touch if they share a node, even with no branch in common.";
  const left = groupsLeft(scheme, work, groups);
  if (!left.length) return [rule, "List each loop's nodes, and compare the lists two at a time."];
  return [
    rule,
    `You have ${counted(left.length, "group")} still to find.`,
    `Look for a ${groupWord(left[0].length)} with ${named(work, "loop", left[0].slice(0, 1))} in it.`,
  ];
}

/** @type {(scheme: Scheme, work: Work, place: number) => string[]} */
function ofCofactor(scheme, work, place) {
  const path = scheme.paths[work.paths[place]];
  const nodes = listed(path.nodes.map((i) => scheme.nodes[i]));
  const hints = [
    `Δ${place + 1} is Δ without the loops that touch P${place + 1}.`,
    `Cover up ${path.nodes[1] === undefined ? "node" : "nodes"} ${nodes}. Which loops are still whole?`,
  ];
  const touching = scheme.loops.findIndex((loop) => sharedNode(loop, path) !== undefined);
  if (touching < 0) return hints;
  const node = scheme.nodes[sharedNode(scheme.loops[touching], path) ?? 0];
  const loop = named(work, "loop", [touching]);
  return [...hints, `For one, ${loop} meets the path at ${node}, so every term with it drops out.`];
}

/** @type {(scheme: Scheme, work: Work, step: Step) => string[]} */
export function hintsFor(scheme, work, step) {
  switch (step.kind) {
    case "path":
    case "paths":
      return ofRoutes(scheme, work, "path");
    case "loop":
    case "loops":
      return ofRoutes(scheme, work, "loop");
    case "group":
      return ofGroups(scheme, work, []);
    case "groups":
      return ofGroups(scheme, work, step.groups);
    case "delta":
      return [
        "Start from 1, take away each loop, add each pair that does not touch, take away each triple, and so on.",
        "You may write it in L1, L2 and so on. A loop's gain keeps its own sign, so taking away a negative gain adds.",
        `After the 1 it has ${counted(scheme.loops.length, "term")} for single loops, and ${counted(scheme.groups.length, "term")} for groups.`,
      ];
    case "cofactor":
      return ofCofactor(scheme, work, step.path);
    case "gain":
      return [
        "Mason's formula needs only what you have found: the paths, their cofactors and Δ.",
        "Multiply each path's gain by its own cofactor.",
        `Add those up, which makes ${counted(scheme.paths.length, "term")}, and divide by Δ.`,
      ];
    default:
      return [
        "The mean is minus the slope of the transform at s = 0.",
        "Or find each state's mean holding time, and the probability of each move, which is its gain at s = 0.",
        "The mean from a state is its holding time, plus each move's probability times the mean from where it leads. Solve those equations.",
      ];
  }
}
