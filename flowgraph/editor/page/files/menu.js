/** A button of the bar that opens a list of choices, by mouse or by keyboard. */

import { html, icon } from "../../../render/documents/dom.js";

/** @typedef {{name: string, title: string, about: string, group: string}} Choice */

/**
 * @param {string} title
 * @param {string} picture The path of its icon.
 * @param {import("../../../render/documents/dom.js").Attributes} attributes
 */
export function barButton(title, picture, attributes) {
  const all = { type: "button", class: "fg-quiet", "aria-label": title, ...attributes };
  return html("button", all, icon(picture), html("span", {}, title));
}

/**
 * The item that a key moves to. A letter goes to the next item that starts with it.
 * @param {HTMLElement[]} items
 * @param {number} at
 * @param {string} key
 */
function itemFor(items, at, key) {
  const place = { ArrowDown: (at + 1) % items.length, ArrowUp: at - 1, Home: 0, End: -1 }[key];
  if (place !== undefined) return items.at(place);
  const inTurn = [...items.slice(at + 1), ...items.slice(0, at + 1)];
  return inTurn.find((item) => item.textContent?.[0].toLowerCase() === key.toLowerCase());
}

/**
 * @param {string} title
 * @param {string} picture
 * @param {Choice[]} choices
 * @param {(choice: Choice) => void} choose
 */
export function menu(title, picture, choices, choose) {
  const list = html("div", { class: "fg-card fg-menu", role: "menu", "aria-label": title });
  const button = barButton(title, picture, { "aria-haspopup": "menu" });
  const holder = html("div", { class: "fg-menu-holder" }, button, list);

  /** @param {boolean} isOpen */
  const show = (isOpen) => {
    list.hidden = !isOpen;
    button.setAttribute("aria-expanded", String(isOpen));
  };
  const close = () => {
    button.focus();
    show(false);
  };

  for (const group of new Set(choices.map((choice) => choice.group))) {
    const heading = html("div", { class: "fg-heading", "aria-hidden": "true" }, group);
    const section = html("div", { role: "group", "aria-label": group }, heading);
    for (const choice of choices.filter((choice) => choice.group === group)) {
      const names = { "aria-label": choice.title, "aria-description": choice.about };
      const item = html("button", { type: "button", role: "menuitem", tabindex: -1, ...names });
      item.append(choice.title, html("small", {}, choice.about));
      item.addEventListener("click", () => {
        close();
        choose(choice);
      });
      section.append(item);
    }
    list.append(section);
  }
  const items = [...list.querySelectorAll("button")];

  const open = (at = 0) => {
    show(true);
    items.at(at)?.focus();
  };
  button.addEventListener("click", () => (list.hidden ? open() : close()));
  button.addEventListener("keydown", (event) => {
    if (event.key !== "ArrowDown" && event.key !== "ArrowUp") return;
    event.preventDefault();
    event.stopPropagation();
    open(event.key === "ArrowUp" ? -1 : 0);
  });
  list.addEventListener("keydown", (event) => {
    event.stopPropagation();
    if (event.key === "Escape" || event.key === "Tab") return close();
    const at = items.indexOf(/** @type {HTMLButtonElement} */ (event.target));
    const item = itemFor(items, at, event.key);
    if (item) event.preventDefault();
    item?.focus();
  });
  // Safari gives a clicked button no focus, which would close the list before the click ends.
  holder.addEventListener("mousedown", (event) => event.preventDefault());
  holder.addEventListener("focusout", ({ relatedTarget }) => {
    if (!holder.contains(/** @type {Node | null} */ (relatedTarget))) show(false);
  });
  show(false);
  return holder;
}
