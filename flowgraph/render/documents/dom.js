/** Making elements. Nothing here takes markup from a model, so a model's text stays text. */

/**
 * An attribute that is false or undefined is left out, and a function named "on..." is a listener.
 * @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes
 * @typedef {Node | string | false | null | undefined} Child
 */

const SVG = "http://www.w3.org/2000/svg";
const MATHML = "http://www.w3.org/1998/Math/MathML";
const MATH_TAGS =
  /^m(ath|row|i|n|o|text|space|frac|sqrt|root|style|padded|sub|sup|subsup|under|over|underover|table|tr|td)$/;
const MATH_ATTRIBUTES =
  /^(display(style)?|mathvariant|stretchy|fence|form|accent|width|[lr]space|(min|max)size|linethickness|columnalign)$/;

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function fill(element, attributes, ...children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === false || value === undefined) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, ...children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS(SVG, tag), attributes, ...children);
}

/**
 * @param {string} tag
 * @param {Child[]} children
 */
export function mathElement(tag, ...children) {
  return fill(document.createElementNS(MATHML, tag), {}, ...children);
}

/**
 * A line drawing on a grid of 24 by 24.
 * @param {string} path
 */
export function icon(path) {
  return svg(
    "svg",
    { class: "fg-icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
    svg("path", { d: path }),
  );
}

/**
 * A formula from Python's MathML. Only the elements and attributes of mathematics are copied.
 * @param {string} mathml
 * @returns {Node}
 */
export function math(mathml) {
  /** @type {(node: Node) => Node} */
  const copy = (node) => {
    if (!(node instanceof Element && MATH_TAGS.test(node.localName))) {
      return document.createTextNode(node.textContent ?? "");
    }
    const element = document.createElementNS(MATHML, node.localName);
    for (const { name, value } of node.attributes) {
      if (MATH_ATTRIBUTES.test(name)) element.setAttribute(name, value);
    }
    element.append(...Array.from(node.childNodes, copy));
    return element;
  };
  return copy(new DOMParser().parseFromString(mathml, "application/xml").documentElement);
}

/**
 * Whether a key was pressed in a field, where it is text and no shortcut.
 * @param {Event} event
 */
export function isTyping({ target }) {
  return (
    target instanceof Element &&
    target.matches("input:not([type=range], [type=checkbox], [type=radio]), textarea, select")
  );
}
