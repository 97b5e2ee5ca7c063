/** A branch as one line of text, such as `2*lambda` or `prob=0.3, law=Weibull(2, 8)`. Python reads the values. */

/** @import { Sketch, SketchBranch } from "../types.js" */

/**
 * @typedef {"gain" | "rate" | "law" | "prob"} Kind "prob" is a probability, with or without a law.
 * @typedef {Kind | "clock" | "copies" | "restart" | "cost" | "reward" | "label"} Field
 * @typedef {Partial<Record<Field, string>>} Fields
 */

/** @type {Kind[]} */
export const KINDS = ["gain", "rate", "law", "prob"];

const WORDS = "gain|rate|law|probability|prob|clock|copies|restart|cost|reward|label";
const WITH_SIGN = new RegExp(`^["']?(${WORDS})["']?\\s*[=:]\\s*`, "i");
// `rate 2λ` and `gain -1` have a keyword, but `gain * 2` and `rate - 1` are formulas.
const WITH_SPACE = new RegExp(`^(${WORDS})\\s+(?=[^\\s*/^+·×−,-]|[−-]\\S)`, "i");
const QUOTED = /^"([^"]*)"$|^'([^']*)'$|^“([^”]*)”$/;

/**
 * The places in a text that lie outside all brackets and quotes.
 * @param {string} text
 */
function openPlaces(text) {
  const places = [];
  let depth = 0;
  // A quote after a name is a derivative, as in g'(0).
  for (const { 0: token, index } of text.matchAll(/"[^"]*"|(?<![\p{L}\p{N}'])'[^']*'|./gsu)) {
    if (depth === 0) places.push(index);
    if ("([{".includes(token)) depth += 1;
    if (")]}".includes(token)) depth = Math.max(0, depth - 1);
  }
  return places;
}

/** @param {string} text */
function unquoted(text) {
  const value = text.replace(/[\s,;]+$/, "").trim();
  const found = QUOTED.exec(value);
  return found ? (found[1] ?? found[2] ?? found[3]) : value;
}

/**
 * A line's text before any keyword, and the value of each keyword.
 * @param {string} text
 */
function split(text) {
  /** @type {{field: Field, start: number, end: number}[]} */
  const marks = [];
  for (const start of openPlaces(text)) {
    const before = text.slice(0, start);
    const startsPart = /(^|[,;])\s*$/.test(before);
    if (!startsPart && !/[^\s=:]\s+$/.test(before)) continue;
    const found =
      WITH_SIGN.exec(text.slice(start)) ?? (startsPart ? WITH_SPACE.exec(text.slice(start)) : null);
    if (!found) continue;
    const field = /** @type {Field} */ (found[1].toLowerCase().replace("probability", "prob"));
    // A keyword that comes twice stays as text, for Python to object to.
    if (!marks.some((mark) => mark.field === field))
      marks.push({ field, start, end: start + found[0].length });
  }
  /** @type {Fields} */
  const fields = {};
  for (const [i, { field, end }] of marks.entries())
    fields[field] = unquoted(text.slice(end, marks[i + 1]?.start));
  if (fields.restart) fields.restart = fields.restart.replace(/[[\]()"']/g, "");
  return { bare: unquoted(text.slice(0, marks[0]?.start)), fields };
}

/**
 * `0.3, G` as a probability and a law. The comma of `0,3` parts nothing.
 * @param {string} text
 * @returns {Fields}
 */
function probAndLaw(text) {
  const comma = openPlaces(text).find((place) => /^[,;]\s*[^\s\d]/.test(text.slice(place)));
  if (comma === undefined) return { prob: text };
  return { prob: unquoted(text.slice(0, comma)), law: unquoted(text.slice(comma + 1)) };
}

/**
 * Whether text can only be meant as a law: `Weibull(2, 8)` or `G(t)`, but not `exp(-2)` or `gamma(s)`.
 * @param {string} text
 * @param {string[]} families The names of the laws, in lower case.
 */
export function isLaw(text, families) {
  const [, name, inside] = /^(\p{L}[\p{L}\p{N}_ -]*?)\s*\((.*)\)$/su.exec(text) ?? [];
  if (!name || openPlaces(text).some((place) => place > text.indexOf("("))) return false;
  if (name === "exp") return inside.includes("=");
  if (inside.trim() === "t") return !/[ -]/.test(name);
  if (/(?<![\p{L}_])s(?![\p{L}\p{N}_])/u.test(inside)) return false;
  return name.startsWith("scipy_") || families.includes(name.toLowerCase().replace(/[_ -]/g, ""));
}

/**
 * @param {Fields} branch
 * @returns {Kind | undefined}
 */
export function kindOf(branch) {
  return /** @type {Kind[]} */ (["gain", "rate", "prob", "law"]).find(
    (kind) => branch[kind] !== undefined,
  );
}

/**
 * What a line says.
 * @param {string} text
 * @param {Kind} chosen The kind of text that has no keyword.
 * @param {(text: string) => boolean} meansLaw Whether such text is a law all the same.
 * @returns {{kind: Kind, fields: Fields}}
 */
export function readLine(text, chosen, meansLaw) {
  const { bare, fields } = split(text);
  if (fields.prob && fields.law === undefined && !bare)
    Object.assign(fields, probAndLaw(fields.prob));
  if (bare) Object.assign(fields, bareFields(bare, fields, chosen, meansLaw));
  return { kind: kindOf(fields) ?? chosen, fields };
}

/**
 * @param {string} bare
 * @param {Fields} named
 * @param {Kind} chosen
 * @param {(text: string) => boolean} meansLaw
 * @returns {Fields}
 */
function bareFields(bare, named, chosen, meansLaw) {
  const other = kindOf(named);
  if (other) {
    const partner = other === "prob" ? (chosen === "rate" ? "rate" : "law") : "prob";
    // With no field left for it, the text joins its neighbour, and is not lost.
    return other === "gain" || partner in named
      ? { [other]: `${bare}, ${named[other]}` }
      : { [partner]: bare };
  }
  if (meansLaw(bare)) return { law: bare };
  const pair = probAndLaw(bare);
  return chosen === "prob" || meansLaw(pair.law ?? "") ? pair : { [chosen]: bare };
}

/**
 * The line for a branch's gain, rate, probability and law. It has keywords only where it needs them.
 * @param {Fields} branch
 */
export function lineOf(branch) {
  const given = /** @type {Kind[]} */ (["gain", "rate", "prob", "law"]).filter(
    (kind) => branch[kind],
  );
  const isBare = given.length === 1 || given.join() === "prob,law";
  return given.map((kind) => (isBare ? branch[kind] : `${kind}=${branch[kind]}`)).join(", ");
}

/**
 * Set the fields of a node or a branch. One that is empty is left out.
 * @param {object} item
 * @param {Record<string, string | boolean | undefined>} fields
 */
export function setFields(item, fields) {
  for (const [name, value] of Object.entries(fields)) {
    if (value) Reflect.set(item, name, value);
    else Reflect.deleteProperty(item, name);
  }
}

/**
 * Give a branch what its line says. A clock, a cost and the like stay, unless the line names them.
 * @param {SketchBranch} branch
 * @param {Fields} fields
 */
export function setLine(branch, fields) {
  const isOnlyExtras = !kindOf(fields) && Object.keys(fields).length > 0;
  setFields(branch, isOnlyExtras ? fields : { gain: "", rate: "", prob: "", law: "", ...fields });
}

/**
 * The kind that a branch has, or else the one that suits its state and its model.
 * @param {Sketch} sketch
 * @param {SketchBranch} branch
 * @returns {Kind}
 */
export function likelyKind({ branches }, branch) {
  const own = kindOf(branch);
  if (own) return own;
  for (const group of [branches.filter((other) => other.from === branch.from), branches]) {
    // With a clock, a probability only splits the firings of a law.
    const kinds = group.map((other) => (other.clock ? "law" : kindOf(other)));
    if (kinds.includes("rate")) return "rate";
    if (kinds.includes("prob")) return "prob";
    if (kinds.includes("law")) return branches.some((other) => other.rate) ? "rate" : "law";
    if (kinds.includes("gain")) return "gain";
  }
  return "gain";
}

/**
 * The branches whose gains could have been meant as rates: those with no s, no z and no leading minus.
 * @param {Sketch} sketch
 */
export function plainGains({ branches }) {
  return branches.filter(
    ({ gain }) => gain && !/^\s*[−-]|(?<![\p{L}_])[sz](?![\p{L}\p{N}_])/u.test(gain),
  );
}

/** @param {Sketch} draft */
export function makeRates(draft) {
  for (const branch of plainGains(draft)) setFields(branch, { rate: branch.gain, gain: "" });
}

/**
 * Whether text has one of the usual letters for a rate.
 * @param {string} text
 */
export function soundsLikeRate(text) {
  return /[λμµ]|(?<![a-z])(lambda|lam|mu)(?![a-z])/.test(text);
}
