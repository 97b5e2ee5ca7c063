/** What the card of details holds, for a node and for a branch. */

import { html, icon } from "../../../render/documents/dom.js";
import { freeBend } from "../canvas/bends.js";
import { removeItems, toggleRole } from "../canvas/edits.js";
import { layOut } from "../canvas/geometry.js";
import { newId } from "../store.js";
import { BranchLine } from "./branch_line.js";
import { captioned, showText, textField } from "./fields.js";
import { focusCanvas } from "./floating.js";
import { makeRates, plainGains, setFields, soundsLikeRate } from "./line.js";
import { nameObjection } from "./typing.js";

/** @import { App, Sketch, SketchBranch, SketchNode } from "../types.js" */

/**
 * @typedef {object} ItemForm
 * @property {HTMLElement[]} parts
 * @property {() => void} show Brings it up to date.
 * @typedef {[field: string, caption: string, example: string]} Extra
 */

/** @type {Extra[]} */
const NODE_EXTRAS = [
  ["label", "Caption", "shown in place of the name"],
  ["reward", "Reward", "per unit of time here"],
  ["cost", "Cost", "per unit of time here"],
];
/** @type {Extra[]} */
const BRANCH_EXTRAS = [
  ["clock", "Clock", "a name, to keep it running"],
  ["copies", "Copies", "of that clock"],
  ["restart", "Restart", "clocks to set back to zero"],
  ["cost", "Cost", "each time it is taken"],
  ["reward", "Reward", "each time it is taken"],
  ["label", "Label", "shown in place of the text"],
];
const BIN_ICON = "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5";
const REVERSE_ICON = "M4 8h15l-4-4M20 16H5l4 4";

/**
 * @param {App} app
 * @param {string} id
 */
export function formFor(app, id) {
  const { nodes, branches } = app.store.sketch;
  const branch = branches.find((item) => item.id === id);
  if (branch) return branchForm(app, branch);
  return nodes.some((node) => node.id === id) ? nodeForm(app, id) : undefined;
}

/**
 * @param {Sketch} sketch
 * @param {string} id
 * @returns {Partial<SketchNode & SketchBranch>} It is empty if the item is gone.
 */
function itemIn({ nodes, branches }, id) {
  return [...nodes, ...branches].find((item) => item.id === id) ?? {};
}

/**
 * @param {App} app
 * @param {string} id
 * @returns {ItemForm}
 */
function nodeForm(app, id) {
  const { store } = app;
  const refusal = html("p", { class: "fg-problem", role: "alert" });
  const name = textField("Name", (text) => {
    refusal.textContent = nameObjection(store.sketch, id, text);
    if (refusal.textContent) showText(name, itemIn(store.sketch, id).name);
    else store.edit((draft) => setFields(itemIn(draft, id), { name: text }));
  });
  const [source, target] = /** @type {const} */ (["source", "target"]).map((role) =>
    html(
      "button",
      {
        type: "button",
        title:
          role === "source"
            ? "Where the signal or the process starts (S)"
            : "Where it is read, or ends (T)",
        onclick: () => store.edit((draft) => toggleRole(draft, new Set([id]), role)),
      },
      role === "source" ? "Source" : "Target",
    ),
  );
  const start = textField("Starting probability", (text) =>
    store.edit((draft) => setFields(itemIn(draft, id), { start: text })),
  );
  const startRow = captioned("Starts with probability", start);
  const share = html(
    "button",
    {
      type: "button",
      class: "fg-link",
      onclick: () => store.edit((draft) => addSource(draft, id)),
    },
    "Start here too, with some probability",
  );
  const extras = extraFields(app, id, NODE_EXTRAS, "More");
  extras.fold.append(share);
  const heading = html(
    "div",
    { class: "fg-details-row" },
    captioned("Node", name),
    deleteButton(app, id, "Delete node"),
  );
  return {
    parts: [
      heading,
      refusal,
      html("div", { class: "fg-chips" }, source, target),
      startRow,
      extras.fold,
    ],
    show() {
      const node = itemIn(store.sketch, id);
      const others = store.sketch.nodes.filter((other) => other.source && other.id !== id).length;
      showText(name, node.name);
      showText(start, node.start);
      source.setAttribute("aria-pressed", String(Boolean(node.source)));
      target.setAttribute("aria-pressed", String(Boolean(node.target)));
      startRow.hidden = !(node.source && others);
      share.hidden = Boolean(node.source) || !others;
      extras.show();
    },
  };
}

/**
 * Make a node one more source. The sources share equally, unless the user has given other shares.
 * @param {Sketch} draft
 * @param {string} id
 */
function addSource(draft, id) {
  const old = draft.nodes.filter((node) => node.source);
  const isEven = old.every(({ start }) => !start || start === `1/${old.length}`);
  setFields(itemIn(draft, id), { source: true, start: "0" });
  for (const node of draft.nodes) if (node.source && isEven) node.start = `1/${old.length + 1}`;
}

/**
 * @param {App} app
 * @param {SketchBranch} branch
 * @returns {ItemForm}
 */
function branchForm(app, branch) {
  const { store } = app;
  const { id } = branch;
  const line = new BranchLine(app, branch, "Text", (isPicked) => isPicked && line.commit());
  line.input.addEventListener("blur", () => line.commit());
  line.input.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
    if (key === "Enter" || (key === "s" && (ctrlKey || metaKey))) line.commit();
    if (key === "Escape") line.show(/** @type {SketchBranch} */ (itemIn(store.sketch, id)));
  });
  const title = html("h2", { class: "fg-heading" });
  const reverse = iconButton("Reverse", REVERSE_ICON, () =>
    store.edit((draft) => reverseBranch(app, draft, id)),
  );
  const allRates = html(
    "button",
    { type: "button", class: "fg-link", onclick: () => store.edit(makeRates) },
    "Turn all plain gains into rates",
  );
  const clocks = html("datalist", { id: newId() });
  const extras = extraFields(app, id, BRANCH_EXTRAS, "Clock, cost and label");
  for (const field of ["clock", "restart"])
    extras.inputs.get(field)?.setAttribute("list", clocks.id);
  const heading = html(
    "div",
    { class: "fg-details-row" },
    title,
    reverse,
    deleteButton(app, id, "Delete branch"),
  );
  return {
    parts: [heading, line.field, line.chips, allRates, extras.fold, clocks],
    show() {
      const { sketch } = store;
      const now = sketch.branches.find((item) => item.id === id);
      if (!now) return;
      title.textContent = `Branch ${itemIn(sketch, now.from).name} → ${itemIn(sketch, now.to).name}`;
      reverse.hidden = now.from === now.to;
      if (!line.isChanged) line.show(now);
      const mayBeRates = sketch.branches.some(
        ({ rate, law, gain }) => rate || law || soundsLikeRate(gain ?? ""),
      );
      allRates.hidden = !(mayBeRates && plainGains(sketch).length);
      const names = [...new Set(sketch.branches.flatMap(({ clock }) => clock ?? []))];
      clocks.replaceChildren(...names.map((value) => html("option", { value })));
      extras.show();
    },
  };
}

/**
 * @param {App} app
 * @param {Sketch} draft
 * @param {string} id
 */
function reverseBranch({ store }, draft, id) {
  const branch = draft.branches.find((item) => item.id === id);
  if (!branch) return;
  const { from, to, bend, label_at } = branch;
  const others = { ...draft, branches: draft.branches.filter((item) => item !== branch) };
  // A curve stays where it was drawn.
  const newBend = bend ? -bend : freeBend(layOut(others, store.picture), to, from);
  Object.assign(branch, {
    from: to,
    to: from,
    bend: newBend,
    label_at: Math.round(100 * (1 - label_at)) / 100,
  });
}

/**
 * The fields that are folded away. The fold's heading names those that are filled in.
 * @param {App} app
 * @param {string} id
 * @param {Extra[]} extras
 * @param {string} heading
 */
function extraFields({ store }, id, extras, heading) {
  const summary = html("summary");
  const fold = html("details", {}, summary);
  /** @type {Map<string, HTMLInputElement>} */
  const inputs = new Map();
  for (const [field, caption, example] of extras) {
    const input = textField(
      caption,
      (text) => store.edit((draft) => setFields(itemIn(draft, id), { [field]: text })),
      example,
    );
    inputs.set(field, input);
    fold.append(captioned(caption, input));
  }

  function show() {
    const item = itemIn(store.sketch, id);
    for (const [field, input] of inputs) showText(input, Reflect.get(item, field));
    const given = extras
      .filter(([field]) => field in item)
      .map(([field, caption]) => `${caption} ${Reflect.get(item, field)}`);
    summary.replaceChildren(heading, html("span", {}, given.join(", ")));
  }

  return { fold, inputs, show };
}

/**
 * @param {App} app
 * @param {string} id
 * @param {string} label
 */
function deleteButton({ store, root }, id, label) {
  return iconButton(label, BIN_ICON, () => {
    store.edit((draft) => removeItems(draft, new Set([id])));
    // The card is gone, and Ctrl+Z must still be heard.
    focusCanvas(root);
  });
}

/**
 * @param {string} label
 * @param {string} path
 * @param {() => void} onclick
 */
function iconButton(label, path, onclick) {
  return html(
    "button",
    { type: "button", class: "fg-quiet", "aria-label": label, title: label, onclick },
    icon(path),
  );
}
