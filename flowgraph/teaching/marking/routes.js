// Marks traced paths and loops, and the groups of loops that do not touch.

/** @import { Mark, Route, Scheme, Work } from "./types.js" */

/** @type {(message: string) => Mark} */
export const right = (message) => ({ verdict: "right", message, slips: [] });
/** @type {(message: string, ...slips: string[]) => Mark} */
export const wrong = (message, ...slips) => ({ verdict: "wrong", message, slips });
/** @type {(message: string) => Mark} */
export const question = (message) => ({ verdict: "question", message, slips: [] });

/** @type {(items: number[]) => string} */
export const keyOf = (items) => [...new Set(items)].sort((a, b) => a - b).join();

/** @type {(a: Route, b: Route) => number | undefined} */
export const sharedNode = (a, b) => a.nodes.find((node) => b.nodes.includes(node));

/**
 * @param {Scheme} scheme
 * @param {Work} work
 * @param {"path" | "loop"} noun
 * @param {number[]} branches
 * @returns {Mark}
 */
export function markRoute(scheme, work, noun, branches) {
  const index = scheme[`${noun}s`].findIndex((route) => keyOf(route.branches) === keyOf(branches));
  const found = work[`${noun}s`];
  const letter = noun[0].toUpperCase();
  if (found.includes(index)) {
    return question(`You have that ${noun} already: it is ${letter}${found.indexOf(index) + 1}.`);
  }
  if (index >= 0) return { ...right(`Yes, that is ${letter}${found.length + 1}.`), index };
  if (!branches.length) return question(`Pick the branches of a ${noun} first.`);
  return wrong(`That is not a ${noun}: ${whyNot(scheme, noun, branches)}.`, `not-a-${noun}`);
}

/** @type {(scheme: Scheme, noun: string, branches: number[]) => string} */
function whyNot(scheme, noun, branches) {
  const tails = branches.map((i) => scheme.branches[i].tail);
  const heads = branches.map((i) => scheme.branches[i].head);
  const twice = [...heads, ...tails].find((node) =>
    [heads, tails].some((ends) => ends.indexOf(node) !== ends.lastIndexOf(node)),
  );
  if (twice !== undefined) return `it visits ${scheme.nodes[twice]} twice`;
  const starts = tails.filter((node) => !heads.includes(node));
  const ends = heads.filter((node) => !tails.includes(node));
  if (starts.length > 1) return "its branches do not join up";
  if (noun === "loop") {
    if (!starts.length) return "it is several loops, so take one at a time";
    return `it ends at ${scheme.nodes[ends[0]]}, and does not return to ${scheme.nodes[starts[0]]}`;
  }
  if (!starts.length) return "it comes back to where it began";
  if (!scheme.sources.includes(starts[0])) return "it does not start at the source";
  if (!scheme.targets.includes(ends[0])) return "it does not end at the target";
  return "it has a loop in it";
}

/** @type {(scheme: Scheme, work: Work, kind: "paths" | "loops") => Mark} */
export function markAllFound(scheme, work, kind) {
  if (new Set(work[kind]).size === scheme[kind].length) return right("Yes, there are no more.");
  const noun = kind.slice(0, -1);
  return wrong(`There is at least one more ${noun}.`, `${noun}-missed`);
}

/** @type {(scheme: Scheme, work: Work, places: number[]) => Mark} */
export function markGroup(scheme, work, places) {
  const sorted = [...new Set(places)].sort((a, b) => a - b);
  if (sorted.length < 2) return question("A group has two loops or more.");
  for (const [i, a] of sorted.entries()) {
    for (const b of sorted.slice(i + 1)) {
      const node = sharedNode(scheme.loops[work.loops[a]], scheme.loops[work.loops[b]]);
      if (node !== undefined) {
        return wrong(`L${a + 1} and L${b + 1} touch at ${scheme.nodes[node]}.`, "touching");
      }
    }
  }
  return right("Yes, they share no node.");
}

/** @type {(scheme: Scheme, work: Work, groups: number[][]) => number[][]} */
export function groupsLeft(scheme, work, groups) {
  const given = new Set(groups.map((places) => keyOf(places.map((i) => work.loops[i]))));
  return scheme.groups.filter((group) => !given.has(keyOf(group)));
}

/** @type {(size: number) => string} */
export const groupWord = (size) => ({ 2: "pair", 3: "triple" })[size] ?? `group of ${size}`;

/** @type {(scheme: Scheme, work: Work, groups: number[][]) => Mark} */
export function markGroups(scheme, work, groups) {
  const marks = groups.map((places) => markGroup(scheme, work, places));
  const fault = marks.find((mark) => mark.verdict !== "right");
  if (fault) return fault;
  const [left] = groupsLeft(scheme, work, groups);
  if (!left) return right("Yes, there are no more.");
  return wrong(
    `A ${groupWord(left.length)} of loops that do not touch is missing.`,
    "group-missed",
  );
}
