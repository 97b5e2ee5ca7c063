// The steps in which the student types a formula.

import { fill, html } from "../../render/documents/dom.js";
import { taskOf } from "../marking/formulas.js";
import { echoOf } from "./echo.js";

/** @import { Form, Lesson } from "./lesson.js" */
/** @import { TypedTask } from "./types.js" */

const SIGNS = ["1", "+", "-", "*", "/", "(", ")", "^"];
/** @type {Record<string, string>} */
const SPOKEN = { "-": "minus", "*": "times", "/": "over", "^": "to the power" };

/**
 * The names that a step may need: the student's own, and then the graph's.
 * @type {(lesson: Lesson, task: TypedTask) => string[]}
 */
function namesFor({ progress: { work }, data }, { kind }) {
  const loops = work.loops.map((_, i) => `L${i + 1}`);
  const paths = work.paths.flatMap((_, i) => [`P${i + 1}`, `Δ${i + 1}`]);
  const own = { delta: loops, cofactor: loops, gain: [...paths, "Δ", ...loops], mean: [] };
  const { symbols } = data.scheme;
  return [...new Set([...own[kind], ...(symbols.length ? symbols : "234567890.")])];
}

/** @type {(lesson: Lesson, task: TypedTask, name: string) => Form} */
export function typing(lesson, task, name) {
  const { attempt } = lesson;
  const step = () => ({ ...task, text: attempt.text.trim() });
  const check = () => {
    if (lesson.check(step()).verdict === "right") lesson.finish(1);
  };
  const { scheme } = lesson.data;
  const { names } = taskOf(scheme, lesson.progress.work, step()) ?? scheme;
  const echo = html("p", { id: "echo" });
  const show = () => {
    attempt.text = field.value;
    echo.replaceChildren(...echoOf(field.value, names, scheme.spelling));
    field.style.height = "0";
    field.style.height = `${field.scrollHeight + 2}px`;
    lesson.keep();
  };
  const changed = () => {
    lesson.unsay();
    show();
  };
  const field = html("textarea", {
    id: "answer",
    rows: 1,
    autocapitalize: "none",
    autocomplete: "off",
    autocorrect: "off",
    spellcheck: "false",
    enterkeyhint: "done",
    "aria-describedby": "prompt echo",
    oninput: changed,
    onkeydown: (event) => {
      if (event.key !== "Enter" || event.isComposing) return;
      event.preventDefault();
      check();
    },
  });
  field.value = attempt.text;

  /** @type {(text: string) => void} */
  const insert = (text) => {
    const { selectionStart: start, selectionEnd: end, value } = field;
    // Two names stay two: G then 1 is not G1.
    const joins = /[\p{L}\d]$/u.test(value.slice(0, start)) && /^\p{L}/u.test(text);
    field.setRangeText(joins ? ` ${text}` : text, start, end, "end");
    changed();
  };
  const erase = () => {
    const { selectionStart: start, selectionEnd: end } = field;
    field.setRangeText("", start < end ? start : Math.max(0, start - 1), end, "end");
    changed();
  };
  /** @type {(text: string, onclick?: () => void, label?: string) => HTMLElement} */
  const key = (text, onclick = () => insert(text), label = SPOKEN[text]) =>
    html("button", { onclick, tabindex: -1, "aria-label": label }, text.replace("-", "−"));
  const keypad = html(
    "div",
    // The field keeps the focus, so that a phone's own keyboard neither opens nor shuts.
    {
      class: "keypad",
      role: "group",
      "aria-label": "Keypad",
      onmousedown: (e) => e.preventDefault(),
    },
    html("div", { class: "signs" }, ...SIGNS.map((x) => key(x)), key("⌫", erase, "delete")),
    html("div", {}, ...namesFor(lesson, task).map((x) => key(x))),
  );
  // A phone has no room for the gains beside the diagram.
  const gains = fill(/** @type {Element} */ (document.querySelector("#gains")?.cloneNode(true)), {
    id: false,
  });
  return {
    parts: [
      html(
        "div",
        { class: "entry" },
        html("label", { for: "answer" }, `${name} =`),
        field,
        html("button", { class: "main", onclick: check }, "Check"),
      ),
      echo,
    ],
    below: [keypad, gains],
    field,
    shown: show,
    step,
    giveUp: () => 0,
  };
}
