// The student's work: keeping it over a reload, and its score.

/** @import { Attempt, Data, Progress } from "./types.js" */

export const POINTS = 10;
export const COST = { wrong: 2, hint: 1 };
const LEAST = 3; // so that it always pays to go on

/** @type {() => Attempt} */
export const newAttempt = () => ({ wrong: [], hints: [], picked: [], text: "" });

/** @type {(data: Data) => Progress} */
export function newProgress({ scheme }) {
  // A source that is also a target is a path with no branch to pick.
  const paths = scheme.paths.flatMap((path, i) => (path.branches.length ? [] : [i]));
  return { work: { paths, loops: [] }, groups: [], attempts: [newAttempt()] };
}

/** @type {(attempt: Attempt) => number} */
export function pointsOf({ wrong, hints, share = 0 }) {
  const left = POINTS - COST.wrong * wrong.length - COST.hint * hints.length;
  return Math.floor(Math.max(LEAST, left) * share);
}

/** @type {(progress: Progress) => string} */
export function scoreOf({ attempts }) {
  const over = attempts.filter((attempt) => attempt.share !== undefined);
  const points = over.reduce((sum, attempt) => sum + pointsOf(attempt), 0);
  return `${points} of ${POINTS * over.length}`;
}

/** @type {(data: Data) => string} */
const place = (data) => `flowgraph practice 1 ${data.key}`;

/** @type {(data: Data) => Progress} */
export function load(data) {
  try {
    return JSON.parse(localStorage.getItem(place(data)) ?? "null") ?? newProgress(data);
  } catch {
    return newProgress(data);
  }
}

/**
 * Returns whether the browser allowed it.
 * @type {(data: Data, progress: Progress) => boolean}
 */
export function store(data, progress) {
  try {
    localStorage.setItem(place(data), JSON.stringify(progress));
    return true;
  } catch {
    return false;
  }
}
