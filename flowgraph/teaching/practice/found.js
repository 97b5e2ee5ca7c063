// The paths and loops that the student has found, under the student's own numbers.

import { fill, html } from "../../render/documents/dom.js";

/** @import { Route, Scheme, Work } from "../marking/types.js" */
/** @import { Board } from "./board.js" */

const LETTER = { paths: "P", loops: "L" };

/** @type {(letter: string, place: number) => string} */
export const nameOf = (letter, place) =>
  letter + String(place + 1).replace(/\d/g, (digit) => "₀₁₂₃₄₅₆₇₈₉"[Number(digit)]);

/** @type {(places: number[]) => string} */
export const groupName = (places) =>
  [...places]
    .sort((a, b) => a - b)
    .map((place) => nameOf("L", place))
    .join("");

/**
 * Something that Python has typeset.
 * @type {(id: string) => Node}
 */
export const typeset = (id) =>
  /** @type {HTMLTemplateElement} */ (document.getElementById(id)).content.cloneNode(true);

/** @type {(scheme: Scheme, route: Route, isLoop: boolean) => string} */
const walkOf = (scheme, { nodes }, isLoop) =>
  (isLoop ? [...nodes, nodes[0]] : nodes).map((node) => scheme.nodes[node]).join(" → ");

/** The list under the diagram. An entry lights up when pointed at, and stays lit when pressed. */
export class Found {
  element = html("div", { id: "found", role: "group", "aria-label": "Your paths and loops" });
  /** @type {Map<Element, number[]>} */
  #branches = new Map();
  /** @type {Element | null} */
  #pressed = null;

  /** @param {Scheme} scheme @param {Board} board */
  constructor(scheme, board) {
    this.scheme = scheme;
    this.board = board;
  }

  /** @param {Work} work */
  show(work) {
    this.#branches.clear();
    const kinds = /** @type {const} */ (["paths", "loops"]);
    this.element.replaceChildren(
      ...kinds.flatMap((kind) => work[kind].map((index, place) => this.#entry(kind, index, place))),
    );
    this.press(null);
    this.element.scrollTop = this.element.scrollHeight;
  }

  /** @param {"paths" | "loops"} kind @param {number} index @param {number} place */
  #entry(kind, index, place) {
    const route = this.scheme[kind][index];
    /** @type {HTMLElement} */
    const entry = html(
      "button",
      {
        class: kind,
        onclick: () => this.press(this.#pressed === entry ? null : entry),
        onpointerenter: (event) => event.pointerType === "mouse" && this.#light(entry),
        onpointerleave: () => this.#light(this.#pressed),
        onfocus: () => entry.matches(":focus-visible") && this.#light(entry),
        onblur: () => this.#light(this.#pressed),
      },
      html("b", {}, nameOf(LETTER[kind], place)),
      " = ",
      typeset(`${kind.slice(0, -1)}-${index}`),
      html("small", {}, ` ${walkOf(this.scheme, route, kind === "loops")}`),
    );
    this.#branches.set(entry, route.branches);
    return entry;
  }

  /** @param {Element | null} entry */
  press(entry) {
    this.#pressed = entry;
    for (const x of this.#branches.keys()) fill(x, { "aria-pressed": String(x === entry) });
    this.#light(entry);
  }

  /** @param {Element | null} entry */
  #light(entry) {
    this.board.light((entry && this.#branches.get(entry)) ?? []);
  }
}

/**
 * How the worked solution's numbers differ from the student's, if they do.
 * @type {(work: Work) => string}
 */
export function numbering(work) {
  const differences = /** @type {const} */ (["paths", "loops"]).flatMap((kind) =>
    work[kind].flatMap((index, place) =>
      index === place
        ? []
        : `your ${nameOf(LETTER[kind], place)} is ${nameOf(LETTER[kind], index)}`,
    ),
  );
  return differences.length
    ? `The numbering differs from yours. Here ${differences.join(", ")}.`
    : "";
}
