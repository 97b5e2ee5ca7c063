/** MathML that reads well with a maths font or without one. */

import { html, math } from "../../../render/documents/dom.js";

const TALL_BRACKET = '<math><mrow><mo stretchy="true">(</mo><mspace/></mrow></math>';

/**
 * Note which fonts the machine has, so that results.css can make up for what they lack.
 * @param {HTMLElement} panel
 */
export function noteFonts(panel) {
  const pen = document.createElement("canvas").getContext("2d");
  /** @param {string} families */
  const width = (families) => {
    if (pen) pen.font = `20px ${families}`;
    return pen?.measureText("mil").width;
  };
  const fonts = getComputedStyle(panel).getPropertyValue("--math-fonts");
  if (!fonts || !panel.offsetWidth) return; // a notebook mounts the editor before it shows it
  panel.dataset.font = width(`${fonts}, monospace`) === width("monospace") ? "plain" : "math";

  const probe = html("div", {}, math(TALL_BRACKET));
  probe.querySelector("mspace")?.setAttribute("height", "100px");
  panel.append(probe);
  const height = probe.querySelector("mo")?.getBoundingClientRect().height ?? 0;
  panel.dataset.brackets = height > 50 ? "stretch" : "fixed";
  probe.remove();
}

/** @param {string} mathml */
export function typeset(mathml) {
  const formula = /** @type {Element} */ (math(mathml));
  for (const name of formula.querySelectorAll("mi:not([mathvariant])")) {
    if (/^[′″‴]+$/.test(name.textContent ?? "")) name.classList.add("fg-prime");
    else if (name.textContent?.length === 1) name.classList.add("fg-letter");
  }
  for (const bracket of formula.querySelectorAll('mo[stretchy="true"]')) {
    // A browser sets a stretchy bracket loosely, even around what is not tall.
    const inside = bracket.parentElement;
    if (inside?.querySelector("mfrac") || inside?.textContent?.includes("∫"))
      bracket.classList.add("fg-tall");
    else bracket.setAttribute("stretchy", "false");
  }
  formula.setAttribute("aria-hidden", "true"); // what holds it has its text
  return formula;
}
