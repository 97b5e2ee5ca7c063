/** The panel of parameters, above the results, with the model's name and its unit of time. */

import { html, math } from "../../../render/documents/dom.js";
import { lawFamilies } from "./families.js";
import { captioned, showProblems, showText, textField } from "./fields.js";
import { lawControl } from "./law_choice.js";
import { makeRates, plainGains, setFields, soundsLikeRate } from "./line.js";
import { valueControl } from "./slider.js";

/** @import { App, Sketch } from "../types.js" */

/**
 * @typedef {{mathml: string, range: import("./slider.js").Range, trial: string}} Hint
 * @typedef {{element: HTMLElement, show: (hint?: Hint) => void}} Row
 */

/**
 * @param {App} app
 * @param {HTMLElement} side
 */
export function mountParameters(app, side) {
  const { store, host } = app;
  /** @type {Map<string, Hint>} */
  let hints = new Map();
  /** @type {Map<string, Row>} */
  let rows = new Map();
  let hinted = "";
  let hinting = Promise.resolve();
  let isFoldChosen = false;

  const count = html("span");
  const summary = html("summary", { class: "fg-heading", onclick: keepFold }, "Parameters", count);
  const list = html("div", { class: "fg-parameter-list" });
  const trials = html("button", { type: "button", onclick: giveTrials }, "Give trial values");
  const about = aboutModel(app);
  const panel = html(
    "details",
    { class: "fg-parameters", "aria-label": "Parameters", hidden: true },
    summary,
    list,
    trials,
  );
  side.append(ratesOffer(app), panel, about);

  function keepFold() {
    isFoldChosen = true;
  }

  async function giveTrials() {
    await hinting;
    store.edit((draft) => {
      for (const [name, { trial }] of hints)
        if (!valueIn(draft, name)) setFields(draft.parameters, { [name]: trial });
    });
    // The button is gone, and Ctrl+Z must still be heard.
    summary.focus();
  }

  /** Ask again only if a name, or the use of one, can have changed. */
  function askForHints() {
    const { sketch, picture } = store;
    const key = JSON.stringify([
      picture.parameters,
      sketch.nodes.flatMap(({ start }) => start ?? []),
      sketch.branches.map(({ gain, rate, prob, law }) => [gain, rate, prob, law]),
    ]);
    if (key === hinted || !picture.parameters.length) return;
    hinted = key;
    const families = picture.parameters.some(({ law }) => law) && lawFamilies(app).loaded;
    const asked = host.ask("parameter_hints", { sketch, parameters: picture.parameters });
    hinting = Promise.all([asked, families]).then(
      ([reply]) => {
        if (key === hinted) hints = new Map(Object.entries(reply));
        show();
      },
      () => {
        hinted = "";
      },
    );
  }

  function show() {
    const { sketch, picture } = store;
    const old = rows;
    rows = new Map();
    // Laws go last, as each has rows of its own.
    for (const { name, law } of [...picture.parameters].sort(
      (a, b) => Number(a.law) - Number(b.law),
    )) {
      const key = JSON.stringify([name, law && lawFamilies(app).offered.length]);
      const row = old.get(key) ?? parameterRow(app, name, law);
      rows.set(key, row);
      row.show(hints.get(name));
    }
    arrange(
      list,
      Array.from(rows.values(), ({ element }) => element),
    );
    const unset = picture.parameters.filter(({ name }) => !valueIn(sketch, name)).length;
    count.textContent = unset ? `${unset} with no value` : "";
    trials.hidden = !unset;
    panel.hidden = !rows.size;
    if (!isFoldChosen && !panel.matches(":focus-within"))
      panel.open = isTimed(sketch) || unset < rows.size;
  }

  store.on("model", show);
  store.on("picture", () => {
    askForHints();
    show();
  });
  store.on("opened", () => {
    isFoldChosen = false;
  });
}

/**
 * Give an element these children. One that stays in order is not moved, so that it keeps the focus.
 * @param {Element} parent
 * @param {Element[]} children
 */
function arrange(parent, children) {
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  for (const [i, child] of children.entries()) {
    if (parent.children[i] !== child) parent.insertBefore(child, parent.children[i] ?? null);
  }
}

/**
 * @param {Sketch} sketch
 * @param {string} name
 */
function valueIn({ parameters }, name) {
  return Object.hasOwn(parameters, name) ? parameters[name] : "";
}

/** @param {Sketch} sketch */
function isTimed({ equipment, branches }) {
  return Boolean(equipment) || branches.some(({ rate, law, prob }) => rate || law || prob);
}

/**
 * @param {App} app
 * @param {string} name
 * @param {boolean} isGeneral Whether it stands for a law.
 * @returns {Row}
 */
function parameterRow(app, name, isGeneral) {
  const { store } = app;
  /** @type {(text: string, gesture: unknown) => void} */
  const change = (text, gesture) =>
    store.edit((draft) => setFields(draft.parameters, { [name]: text }), gesture);
  const law = isGeneral ? lawControl(name, lawFamilies(app).offered, change) : null;
  const value = isGeneral ? null : valueControl(name, change);
  const caption = html("span", { class: "fg-parameter-name", title: name }, name);
  const problems = html("div", { class: "fg-problems" });
  const controls = value ? [value.field, value.slider] : (law?.parts ?? []);
  return {
    element: html("div", { class: "fg-parameter" }, caption, ...controls, problems),
    show(hint) {
      const text = valueIn(store.sketch, name);
      if (hint && !caption.firstElementChild) caption.replaceChildren(math(hint.mathml));
      law?.show(text);
      value?.show(text, hint?.range ?? "any", hint?.trial ?? "");
      showProblems(
        problems,
        store.picture.problems.filter(({ parameter }) => parameter === name),
      );
    },
  };
}

/**
 * The model's name and unit of time, folded into one line.
 * @param {App} app
 */
function aboutModel({ store }) {
  const name = textField(
    "Model name",
    (text) => store.edit((draft) => setFields(draft, { name: text })),
    "a title for reports",
  );
  const unit = textField(
    "Unit of time",
    (text) => store.edit((draft) => setFields(draft, { unit: text })),
    "h, day, yr",
  );
  const given = html("span");
  const summary = html("summary", { class: "fg-heading" }, "Name and unit", given);
  const fold = html(
    "details",
    { class: "fg-about", hidden: true },
    summary,
    captioned("Name", name),
    captioned("Unit of time", unit),
  );
  store.on("model", () => {
    const { sketch } = store;
    fold.hidden = !(sketch.nodes.length || sketch.equipment);
    name.disabled = unit.disabled = Boolean(sketch.equipment);
    showText(name, sketch.name);
    showText(unit, sketch.unit);
    given.textContent = [sketch.name, sketch.unit && `times in ${sketch.unit}`]
      .filter(Boolean)
      .join(", ");
  });
  return fold;
}

/**
 * A newcomer may type 2*lambda for a rate and leave it a gain, which gives answers of another kind.
 * @param {App} app
 */
function ratesOffer({ store }) {
  let isDeclined = false;
  const words = html("span");
  const accept = html(
    "button",
    { type: "button", onclick: () => store.edit(makeRates) },
    "Turn gains into rates",
  );
  const decline = html(
    "button",
    { type: "button", class: "fg-quiet", onclick: dismiss },
    "Keep gains",
  );
  const offer = html("div", { class: "fg-rates-offer", hidden: true }, words, accept, decline);

  function dismiss() {
    isDeclined = offer.hidden = true;
  }

  store.on("model", () => {
    const { sketch } = store;
    const plain = plainGains(sketch);
    const suspect = plain.find(({ gain }) => soundsLikeRate(gain ?? ""));
    // Beside gains in s, a λ is no mistake.
    const areAllPlain = plain.length === sketch.branches.filter(({ gain }) => gain).length;
    offer.hidden = isDeclined || !suspect || !areAllPlain || Boolean(sketch.equipment);
    words.textContent = suspect ? `${suspect.gain} is a gain here. Did you mean a rate?` : "";
  });
  return offer;
}
