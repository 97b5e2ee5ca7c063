/** The choice of a law for a General law: a family with a slider for each argument, or any text. */

import { html } from "../../../render/documents/dom.js";
import { showText, textField } from "./fields.js";
import { valueControl } from "./slider.js";

/** @import { Family } from "./families.js" */

const AS_TEXT = "text";

/**
 * The family and the arguments of text such as `Weibull(2, 8)`. It is null for any other text.
 * @param {string} text
 * @param {Family[]} offered
 */
function callOf(text, offered) {
  const [, name, inside = ""] = /^(\w+)\(([^=()[\]]*)\)$/.exec(text) ?? [];
  const family = offered.find((item) => item.name === name);
  const values = inside.split(",").map((value) => value.trim());
  return family?.arguments.length === values.length ? { family, values } : null;
}

/**
 * @param {string} name
 * @param {Family[]} offered
 * @param {(text: string, gesture: unknown) => void} onChange
 */
export function lawControl(name, offered, onChange) {
  let current = "";
  let wantsText = false;
  /** @type {Family | undefined} */
  let shownFamily;
  /** @type {ReturnType<typeof valueControl>[]} */
  let controls = [];
  const free = textField(
    `${name} as text`,
    (text) => onChange(text, null),
    "Weibull(shape=2, mean=8)",
  );
  const rows = html("div", { class: "fg-arguments" });
  const select = html(
    "select",
    { "aria-label": `Law of ${name}`, onchange: choose },
    html("option", { value: "" }, "Any law"),
    ...offered.map((family) => html("option", { value: family.name }, family.name)),
    html("option", { value: AS_TEXT }, "As text…"),
  );

  function choose() {
    wantsText = select.value === AS_TEXT;
    const family = offered.find((item) => item.name === select.value);
    if (wantsText) show(current);
    else
      onChange(
        family ? `${family.name}(${family.arguments.map(({ start }) => start).join(", ")})` : "",
        null,
      );
  }

  /** @param {Family} family */
  function argumentControls(family) {
    return family.arguments.map((argument, i) =>
      valueControl(`${name} ${argument.name}`, (text, gesture) => {
        const values = callOf(current, offered)?.values ?? [];
        values[i] = text || argument.name;
        onChange(`${family.name}(${values.join(", ")})`, gesture);
      }),
    );
  }

  /** @param {string} text */
  function show(text) {
    current = text;
    const call = wantsText ? null : callOf(text, offered);
    free.hidden = Boolean(call) || !(wantsText || text);
    select.value = call?.family.name ?? (free.hidden ? "" : AS_TEXT);
    showText(free, text);
    if (call?.family !== shownFamily) makeRows(call?.family);
    if (call) showArguments(call);
  }

  /** @param {{family: Family, values: string[]}} call */
  function showArguments({ family, values }) {
    for (const [i, { whole, start }] of family.arguments.entries()) {
      controls[i].show(values[i], whole ? "whole" : "any", start);
    }
  }

  /** @param {Family} [family] */
  function makeRows(family) {
    shownFamily = family;
    controls = family ? argumentControls(family) : [];
    const captions = family?.arguments.map((argument) => html("span", {}, argument.name)) ?? [];
    rows.replaceChildren(
      ...controls.flatMap(({ field, slider }, i) => [captions[i], field, slider]),
    );
  }

  return { parts: [select, free, rows], show };
}
