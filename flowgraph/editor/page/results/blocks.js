/** The things that a slot holds, as Python's answers/blocks.py makes them. */

import { html } from "../../../render/documents/dom.js";
import { copyButton } from "./copying.js";
import { lights } from "./lighting.js";
import { showPlot } from "./plot.js";
import { typeset } from "./typesetting.js";

/** @import { App } from "../types.js" */

/**
 * `ids` are the nodes and branches that light up when the thing is pointed at.
 * @typedef {{mathml: string, ids: string[], text: string}} Piece
 * @typedef {{kind: "formula", lines: Piece[][], text: string, latex: string, code: string | null,
 *   caption?: string, ids?: string[]}} Formula
 * @typedef {{kind: "value", name: string, text: string, unit: string, ids?: string[], share?: number}} Value
 * @typedef {{kind: "note", text: string, tone: "plain" | "wanted" | "warning"}} Note
 * @typedef {{kind: "count", text: string}} Count
 * @typedef {{kind: "plot", times: number[], values: number[], unit: string, whole: boolean, text?: undefined}} Plot
 * @typedef {Formula | Value | Note | Count | Plot} Block
 */

/**
 * @param {App} app
 * @param {Block} block
 * @returns {Element | null} Nothing for a count, which stands in the section's heading.
 */
export function showBlock(app, block) {
  if (block.kind === "formula") return showFormula(app, block);
  if (block.kind === "value") return showValue(block);
  if (block.kind === "plot") return showPlot(block);
  if (block.kind === "note")
    return html("p", { class: "fg-remark", "data-tone": block.tone }, block.text);
  return null;
}

/** @param {Piece} piece */
function showPiece({ mathml, ids, text }) {
  if (!ids.length) return typeset(mathml);
  return lights(html("span", { role: "math", "aria-label": text }, typeset(mathml)), ids);
}

/**
 * @param {App} app
 * @param {Formula} formula
 */
function showFormula(app, formula) {
  const { lines, text, caption, ids } = formula;
  const hasTerms = lines.flat().some((piece) => piece.ids.length);
  const body = html(
    "div",
    { class: "fg-lines", role: hasTerms ? "group" : "math", "aria-label": text },
    ...lines.map((pieces) => html("div", { class: "fg-pieces" }, ...pieces.map(showPiece))),
  );
  const walk = caption && html("span", { class: "fg-walk" }, caption);
  const row = html(
    "div",
    { class: "fg-formula" },
    html("div", { class: "fg-captioned" }, body, walk),
  );
  row.append(copyButton(app, formula));
  return lights(row, ids);
}

/** @param {Value} value */
function showValue({ name, text, unit, ids, share }) {
  const number = html("span", { class: "fg-number" }, text, unit && html("span", {}, ` ${unit}`));
  const row = html("div", { class: "fg-value" }, html("span", {}, name), " ", number);
  if (share !== undefined) {
    row.classList.add("fg-share");
    row.style.setProperty("--share", `${100 * share}%`);
  }
  return lights(row, ids);
}
