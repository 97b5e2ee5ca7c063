// What the page's modules share. Every index counts from 0.

/** @import { Scheme, Work } from "../marking/types.js" */

/**
 * What `page.py` embeds.
 * @typedef {object} Data
 * @property {Scheme} scheme
 * @property {string} key Under which the work is stored.
 * @property {string[]} branchGains As the diagram shows them, for a screen reader.
 * @property {number[][]} delta Its terms after the 1, each as indices into `Scheme.loops`.
 * @property {number[][][]} cofactors Likewise, for each of `Scheme.paths`.
 */

/**
 * How one step has gone.
 * @typedef {object} Attempt
 * @property {string[]} wrong The wrong answers. To repeat one costs nothing more.
 * @property {string[]} hints
 * @property {number[]} picked The branches or loops that are chosen, and not yet checked.
 * @property {string} text
 * @property {number} [share] Once the step is over: 1, or less if it was given up.
 */

/**
 * All that outlasts a reload.
 * @typedef {object} Progress
 * @property {Work} work
 * @property {number[][]} groups The groups found, as places in `Work.loops`.
 * @property {Attempt[]} attempts One for each step that has begun.
 */

/**
 * A step to be done. A cofactor's `path` is a place in `Work.paths`.
 * @typedef {{kind: "paths" | "loops" | "groups"}} ListTask
 * @typedef {{kind: "delta" | "gain" | "mean"} | {kind: "cofactor", path: number}} TypedTask
 * @typedef {ListTask | TypedTask} Task
 */

export {};
