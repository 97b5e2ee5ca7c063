/** MathML that reads well with a maths font or without one. */

import { html, math } from "../dom.js";

const TALL_BRACKET = '<math><mrow><mo stretchy="true">(</mo><mspace/></mrow></math>';

/**
 * Only a maths font can stretch a bracket. Without one, results.css does what it can.
 * @param {HTMLElement} panel
 */
export function hasMathFont(panel) {
  const probe = html("div", {}, math(TALL_BRACKET));
  probe.querySelector("mspace")?.setAttribute("height", "100px");
  panel.append(probe);
  const height = probe.querySelector("mo")?.getBoundingClientRect().height ?? 0;
  probe.remove();
  return height === 0 || height > 50;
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
