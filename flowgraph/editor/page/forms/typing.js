/** The box in which a node's name or a branch's line is typed, on the canvas. */

import { html } from "../../../render/documents/dom.js";
import { BranchLine } from "./branch_line.js";
import { makeRates, plainGains, soundsLikeRate } from "./line.js";

/** @import { App, Sketch, SketchBranch, SketchNode } from "../types.js" */

/**
 * @typedef {object} TextForm
 * @property {HTMLElement} box
 * @property {HTMLInputElement} input
 * @property {() => string} objection Why the text cannot be taken; empty if it can.
 * @property {() => unknown} commit
 */

const HINTS = {
  gain: "Multiplies the signal: G1, -1, K/(s + 1)",
  rate: "Moves per unit of time: 2*lambda, 0.01",
  law: "The time it takes: Weibull(2, 8), or G for any law",
  prob: "Its chance, then its time: 0.3, Weibull(2, 8)",
};
const BOX_MARGIN = 8; // pixels

/**
 * Open a box for the text of a node or a branch.
 * @param {App} app
 * @param {string} id
 * @param {{left: number, top: number}} centre In client coordinates.
 * @param {unknown} [gesture] As for `store.edit`.
 * @returns {Promise<boolean>} Whether the text was taken.
 */
export function editText(app, id, centre, gesture = null) {
  const { nodes, branches, equipment } = app.store.sketch;
  const node = nodes.find((item) => item.id === id);
  const branch = branches.find((item) => item.id === id);
  const form = node ? nameForm(app, node, gesture) : branch && lineForm(app, branch, gesture);
  const stage = app.root.querySelector(".fg-stage");
  if (!form || !stage || equipment) return Promise.resolve(false);

  const opener = /** @type {Document} */ (app.root.getRootNode()).activeElement;
  stage.append(form.box);
  placeBox(!node, form, stage.getBoundingClientRect(), centre);
  form.input.focus({ preventScroll: true });
  form.input.select();
  return new Promise((resolve) => awaitEnd(app, form, opener, resolve));
}

/**
 * Why a node cannot have a name; empty if it can.
 * @param {Sketch} sketch
 * @param {string} id
 * @param {string} name
 */
export function nameObjection({ nodes }, id, name) {
  if (!name) return "A node needs a name.";
  return nodes.some((node) => node.name === name && node.id !== id)
    ? `Another node is called ${name}.`
    : "";
}

/**
 * @param {App} app
 * @param {SketchNode} node
 * @param {unknown} gesture
 * @returns {TextForm}
 */
function nameForm({ store }, { id, name }, gesture) {
  const note = html("p", { class: "fg-problem", role: "alert" });
  const input = html("input", {
    type: "text",
    "aria-label": "Node name",
    value: name,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    oninput: () => note.replaceChildren(),
  });
  return {
    box: html("div", { class: "fg-card fg-typing fg-typing-name" }, input, note),
    input,
    objection() {
      note.textContent = nameObjection(store.sketch, id, input.value.trim());
      return note.textContent;
    },
    commit: () =>
      store.edit((draft) => {
        for (const node of draft.nodes) if (node.id === id) node.name = input.value.trim();
      }, gesture),
  };
}

/**
 * @param {App} app
 * @param {SketchBranch} branch
 * @param {unknown} gesture
 * @returns {TextForm}
 */
function lineForm(app, branch, gesture) {
  const hint = html("p", { class: "fg-hint", "aria-live": "polite" });
  const allRates = html("button", { type: "button", class: "fg-link", onclick: convert });
  const line = new BranchLine(app, branch, "Branch text", (isPicked) => {
    if (isPicked) line.input.focus();
    explain();
  });

  function convert() {
    app.store.edit(makeRates, gesture);
    line.pick(line.read().kind);
  }

  function explain() {
    const { kind, fields } = line.read();
    const isDoubtful = soundsLikeRate(fields.gain ?? "") && !/\bs\b/.test(fields.gain ?? "");
    hint.textContent = isDoubtful ? "This is a gain. For a rate, press ↓" : HINTS[kind];
    hint.classList.toggle("fg-doubt", isDoubtful);
    const count = plainGains(app.store.sketch).filter(({ id }) => id !== branch.id).length;
    allRates.hidden = kind === "gain" || kind === "prob" || count === 0;
    allRates.textContent =
      count === 1 ? "Turn the other gain into a rate" : `Turn the ${count} other gains into rates`;
  }

  explain();
  return {
    box: html("div", { class: "fg-card fg-typing" }, line.field, line.chips, hint, allRates),
    input: line.input,
    objection: () => "",
    commit: () => line.commit(gesture),
  };
}

/**
 * Put a name's field on its node. A branch's box is larger, and would hide the two nodes, so it goes
 * under the label, or over it where the stage ends.
 * @param {boolean} isBeside
 * @param {TextForm} form
 * @param {DOMRect} stage
 * @param {{left: number, top: number}} centre
 */
function placeBox(isBeside, { box, input }, stage, { left, top }) {
  /** @type {(start: number, room: number) => string} */
  const within = (start, room) => `${Math.max(BOX_MARGIN, Math.min(start, room - BOX_MARGIN))}px`;
  const outer = box.getBoundingClientRect();
  const field = input.getBoundingClientRect();
  const lineToCome = field.height; // for a refusal or an offer
  const gap = 1.7 * field.height; // past the branch, and the nodes at its ends
  const fitsUnder = top + gap + outer.height + lineToCome < stage.bottom;
  const beside = fitsUnder ? -gap : gap + outer.height;
  const above = isBeside ? beside : field.top - outer.top + field.height / 2;
  box.style.left = within(left - stage.left - outer.width / 2, stage.width - outer.width);
  box.style.top = within(top - stage.top - above, stage.height - outer.height - lineToCome);
}

/**
 * Close the box at Enter, at Escape, or when the user turns to something else.
 * @param {App} app
 * @param {TextForm} form
 * @param {Element | null} opener It gets the focus back.
 * @param {(isTaken: boolean) => void} resolve
 */
function awaitEnd({ root, tell }, { box, objection, commit }, opener, resolve) {
  const listening = new AbortController();
  const { signal } = listening;

  /** @param {boolean} isTaken */
  async function close(isTaken, givesFocusBack = true) {
    listening.abort();
    if (givesFocusBack && (opener instanceof HTMLElement || opener instanceof SVGElement)) {
      opener.focus({ preventScroll: true });
    }
    box.remove();
    if (isTaken) await commit();
    resolve(isTaken);
  }

  /** @param {boolean} givesFocusBack */
  function leave(givesFocusBack) {
    const reason = objection();
    if (reason) tell(`${reason} The old name stays.`, "error");
    close(!reason, givesFocusBack);
  }

  /** @param {KeyboardEvent} event */
  function onKey(event) {
    // Ctrl+S goes on to save, with this text in the model.
    if ((event.ctrlKey || event.metaKey) && event.key === "s") return leave(true);
    event.stopPropagation();
    const isEnter = event.key === "Enter" && event.target instanceof HTMLInputElement;
    if (event.isComposing || !(isEnter || event.key === "Escape")) return;
    event.preventDefault();
    if (!isEnter || !objection()) close(isEnter);
  }

  /** @param {EventTarget | null} target */
  const isOutside = (target) => target instanceof Node && !box.contains(target);
  box.addEventListener("keydown", onKey, { signal });
  box.addEventListener("focusout", (event) => isOutside(event.relatedTarget) && leave(false), {
    signal,
  });
  root.ownerDocument.addEventListener(
    "pointerdown",
    (event) => event.composedPath().includes(box) || leave(true),
    {
      signal,
      capture: true,
    },
  );
}
