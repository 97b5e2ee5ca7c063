/** What stands between the drawing and its answers: its problems, and what it still lacks. */

import { html } from "../../../render/documents/dom.js";

/** @import { App, Problem, Sketch } from "../types.js" */

/**
 * @param {string} key
 * @param {string} role
 */
const toMake = (key, role) => [
  "Select a node and press ",
  html("kbd", {}, key),
  ` to make it the ${role}.`,
];

/**
 * The next steps for a half-made model.
 * @param {Sketch} sketch
 */
function hints({ nodes, branches, equipment }) {
  if (equipment) return [];
  if (!nodes.length) return [["The answers appear here as you draw."]];
  return [
    ...(branches.length ? [] : [["Drag from a node's handle to add a branch."]]),
    ...(nodes.some((node) => node.source) ? [] : [toMake("S", "source")]),
    ...(nodes.some((node) => node.target) ? [] : [toMake("T", "target")]),
  ];
}

/**
 * @param {App} app
 * @param {HTMLElement} panel
 * @param {() => void} retry
 * @returns {(message: string) => void} Shows why Python gave no answers, or with "" that it did.
 */
export function mountNotices({ store }, panel, retry) {
  const [failure, problems, steps] = [0, 1, 2].map(() => html("div"));
  const old = html(
    "p",
    { class: "fg-remark fg-earlier" },
    "The faded answers are for an earlier drawing.",
  );
  panel.append(html("div", { class: "fg-notices" }, failure, problems, steps, old));

  /** @param {Problem} problem */
  const showProblem = ({ message, at, kind }) => {
    const attributes = { class: "fg-notice", "data-kind": kind };
    if (!at.length) return html("p", attributes, message);
    const select = () => {
      const { nodes, branches } = store.sketch;
      store.set(
        "selection",
        new Set([...nodes, ...branches].map((x) => x.id).filter((id) => at.includes(id))),
      );
    };
    return html("button", { ...attributes, onclick: select }, message);
  };
  let shown = "";
  store.on("picture", () => {
    // That there is no source or target is among the hints, which say how to make one.
    const isHinted = hints(store.sketch).length > 0;
    const found = store.picture.problems.filter(
      (x) => !(isHinted && x.kind === "unfinished" && !x.at.length),
    );
    if (JSON.stringify(found) === shown) return;
    shown = JSON.stringify(found);
    problems.replaceChildren(...found.map(showProblem));
  });

  const showSteps = () =>
    steps.replaceChildren(
      ...hints(store.sketch).map((x) => html("p", { class: "fg-notice" }, ...x)),
    );
  store.on("model", showSteps);
  showSteps();

  return (message) => {
    const again = html("button", { onclick: retry }, "Try again");
    const notice = html("p", { class: "fg-notice", "data-kind": "error" }, `${message} `, again);
    failure.replaceChildren(...(message ? [notice] : []));
  };
}
