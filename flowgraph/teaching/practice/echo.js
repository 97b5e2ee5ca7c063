// Typesets a formula as the marker has read it, so that a missing bracket can be seen.

import { fill, mathElement } from "../../render/documents/dom.js";
import { OPEN, plain, Question, readings, Unreadable } from "../marking/reading.js";

/** @import { Names, Spelling, Tree } from "../marking/types.js" */

/** @type {(...parts: Element[]) => Element} */
const row = (...parts) => mathElement("mrow", ...parts);
/** @type {(text: string) => Element} */
const sign = (text) => mathElement("mo", text);
/** @type {(inside: Element) => Element} */
const bracketed = (inside) => row(sign("("), inside, sign(")"));

/** @type {(text: string) => Element} */
function name(text) {
  const [, stem, index] = /^(.+?)_?(\d[\d_,]*)$/.exec(text) ?? /^(.+?)_(.+)$/.exec(text) ?? [];
  if (!stem) return mathElement("mi", text);
  return mathElement("msub", mathElement("mi", stem), mathElement("mn", index.replace("_", ",")));
}

/** @type {(tree: Tree) => boolean} */
const isNegated = ({ kind, parts }) =>
  kind === "minus" || (kind === "product" && isNegated(parts[0]));

/** @type {(tree: Tree) => boolean} */
const isDivisor = (tree) => tree.kind === "over";

/** @type {(tree: Tree, isFirst: boolean) => Element} */
const factor = (tree, isFirst) =>
  tree.kind === "sum" || (!isFirst && isNegated(tree)) ? bracketed(set(tree)) : set(tree);

/** @type {(factors: Tree[]) => Element} */
function product(factors) {
  if (factors.length < 2) return factors.length ? set(factors[0]) : mathElement("mn", "1");
  // A dot between all factors tells G·1 from G1, and a times b from a name ab.
  return row(...factors.flatMap((x, i) => (i ? [sign("⋅"), factor(x, false)] : factor(x, true))));
}

/** @type {(factors: Tree[]) => Element} */
function fraction(factors) {
  const top = product(factors.filter((x) => !isDivisor(x)));
  const under = factors.filter(isDivisor).flatMap((x) => x.parts);
  return under.length ? mathElement("mfrac", top, product(under)) : top;
}

/** @type {(terms: Tree[]) => Element} */
function sum(terms) {
  const signed = terms.flatMap((term, i) => {
    const positive = withoutMinus(term);
    if (positive) return [sign("−"), factor(positive, false)];
    return i ? [sign("+"), factor(term, true)] : factor(term, true);
  });
  return row(...signed);
}

/** @type {(tree: Tree) => Tree | undefined} */
function withoutMinus({ kind, parts }) {
  if (kind === "minus") return parts[0];
  const first = kind === "product" ? withoutMinus(parts[0]) : undefined;
  return first && { kind, text: "", parts: [first, ...parts.slice(1)] };
}

/** @type {(tree: Tree) => Element} */
function set(tree) {
  const { kind, text, parts } = tree;
  switch (kind) {
    case "number":
      return mathElement("mn", text);
    case "sum":
      return sum(parts);
    case "minus":
      return sum([tree]);
    case "product":
      return fraction(parts);
    case "power": {
      const base = parts[0].parts.length ? bracketed(set(parts[0])) : set(parts[0]);
      return mathElement("msup", base, set(parts[1]));
    }
    case "call":
      return text === "pi" ? name("π") : row(name(text), bracketed(set(parts[0])));
    default:
      return name(text);
  }
}

/**
 * The usual reading of the text, or why it has none yet. Of "T = ..." only the right side is shown.
 * @param {string} text
 * @param {Names} names
 * @param {Spelling} spelling
 * @returns {(Node | string)[]}
 */
export function echoOf(text, names, spelling) {
  if (!text.trim()) return ["What you type is typeset here."];
  try {
    const side = plain(text, spelling).split("=").at(-1) ?? "";
    const [usual, ...others] = readings(side, names, spelling.token);
    /** @type {(tree: Tree) => Element} */
    const shown = (tree) => fill(mathElement("math", set(tree)), { displaystyle: "true" });
    const rival = others.find(({ doubt }) => doubt === OPEN);
    return ["Read as ", shown(usual.tree), ...(rival ? [" or ", shown(rival.tree)] : [])];
  } catch (error) {
    if (error instanceof Question) return [error.message];
    if (error instanceof Unreadable) return [`Not a formula yet: ${error.message}.`];
    throw error;
  }
}
