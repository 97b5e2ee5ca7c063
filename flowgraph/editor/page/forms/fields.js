/** Small controls that the forms share. */

import { html } from "../../../render/documents/dom.js";

/** @import { Problem } from "../types.js" */

/**
 * A field whose text is taken at Enter, or when the focus leaves. Escape puts the old text back.
 * @param {string} label Its name for screen readers.
 * @param {(text: string) => void} onCommit
 */
export function textField(label, onCommit, placeholder = "") {
  const input = html("input", {
    type: "text",
    "aria-label": label,
    placeholder,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    onblur: commit,
    onkeydown(event) {
      const isSave = (event.ctrlKey || event.metaKey) && event.key === "s";
      if (event.key === "Enter" || isSave) commit();
      if (event.key === "Escape") input.value = input.defaultValue;
    },
  });

  function commit() {
    if (input.value === input.defaultValue) return;
    input.defaultValue = input.value;
    onCommit(input.value.trim());
  }

  return input;
}

/**
 * Show the model's text in a field, unless the user is half way through typing in it.
 * @param {HTMLInputElement} input
 */
export function showText(input, text = "") {
  if (input.value !== input.defaultValue) return;
  if (input.value !== text) input.value = text;
  input.defaultValue = input.value; // which has lost any line breaks
}

/**
 * A control with a word in front of it.
 * @param {string} caption
 * @param {HTMLElement} control
 */
export function captioned(caption, control) {
  return html("label", { class: "fg-captioned" }, html("span", {}, caption), control);
}

/**
 * @param {HTMLElement} parent
 * @param {Problem[]} problems
 */
export function showProblems(parent, problems) {
  if (parent.textContent === problems.map(({ message }) => message).join("")) return;
  parent.replaceChildren(
    ...problems.map(({ message, kind }) =>
      html("p", { class: "fg-problem", "data-kind": kind }, message),
    ),
  );
}
