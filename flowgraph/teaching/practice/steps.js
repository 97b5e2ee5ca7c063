// The steps of a solution: their order, their words, and what each shows once it is over.

import { html } from "../../render/documents/dom.js";
import { groupName, nameOf, typeset } from "./found.js";

/** @import { Scheme } from "../marking/types.js" */
/** @import { Attempt, Data, Progress, Task, TypedTask } from "./types.js" */

/** @type {(scheme: Scheme) => Task[]} */
export function tasksOf(scheme) {
  /** @type {(Task | false)[]} */
  const tasks = [
    { kind: "paths" },
    { kind: "loops" },
    scheme.loops.length > 1 && { kind: "groups" },
    { kind: "delta" },
    ...scheme.paths.map((_, path) => /** @type {Task} */ ({ kind: "cofactor", path })),
    { kind: "gain" },
    scheme.hasMean && { kind: "mean" },
  ];
  return tasks.filter((task) => task !== false);
}

/**
 * A step's heading, what it asks, and the left side of what is typed.
 * @type {(scheme: Scheme, task: Task) => {title: string, prompt: string, name: string}}
 */
export function wordsOf(scheme, task) {
  const place = task.kind === "cofactor" ? task.path : 0;
  const [path, cofactor] = [nameOf("P", place), nameOf("Δ", place)];
  const terms = scheme.loops.length ? " You may use L1 and so on, or the gains." : "";
  const formula = "You may use P1, Δ1, Δ and so on, or the gains.";
  const [title, prompt, name = ""] = {
    paths: [
      "Forward paths",
      "Pick the branches of one forward path in the graph, and check it. Go on until you have them all.",
    ],
    loops: [
      "Loops",
      "Pick the branches of one loop, in any order, and check it. Find them all, if there are any.",
    ],
    groups: [
      "Loops that do not touch",
      "Pick two or more loops of which no two touch, and check them. Find every pair, triple and so on, if there are any.",
    ],
    delta: ["The determinant", `Type Δ.${terms}`, "Δ"],
    cofactor: [`The cofactor of ${path}`, `Type ${cofactor}.${terms}`, cofactor],
    gain: scheme.hasMean
      ? ["The transform", `Type the gain of the graph, which is the transform. ${formula}`, "φ(s)"]
      : ["The gain", `Type the gain from source to target. ${formula}`, "Gain"],
    mean: ["The mean time", "Type the mean time to reach the target.", "Mean"],
  }[task.kind];
  return { title, prompt, name };
}

/** @type {(data: Data, progress: Progress, task: TypedTask) => (Node | string)[]} */
function rightAnswer(data, { work }, task) {
  if (task.kind === "gain" || task.kind === "mean") return [typeset(`answer-${task.kind}`)];
  const [groups, id] =
    task.kind === "cofactor"
      ? [data.cofactors[work.paths[task.path]], `cofactor-${work.paths[task.path]}`]
      : [data.delta, "delta"];
  const terms = groups
    .map((group) => group.map((index) => work.loops.indexOf(index)).sort((a, b) => a - b))
    .sort((a, b) => a.length - b.length || a[0] - b[0])
    .map((group) => ` ${group.length % 2 ? "−" : "+"}\u00a0${groupName(group)}`);
  return [`${wordsOf(data.scheme, task).name} = 1${terms.join("")}`, typeset(`answer-${id}`)];
}

/** @type {(data: Data, progress: Progress, task: Task, attempt: Attempt) => HTMLElement} */
export function outcomeOf(data, progress, task, attempt) {
  /** @type {(...parts: (Node | string)[]) => HTMLElement} */
  const outcome = (...parts) => html("div", { class: "outcome fg" }, ...parts);
  switch (task.kind) {
    case "paths":
    case "loops": {
      const names = progress.work[task.kind].map((_, i) => nameOf(task.kind[0].toUpperCase(), i));
      return outcome(names.join(", ") || "There are none.");
    }
    case "groups":
      return outcome(progress.groups.map(groupName).join(", ") || "Every two loops touch.");
    default: {
      if (attempt.share !== 1) return outcome(...rightAnswer(data, progress, task));
      const { name } = wordsOf(data.scheme, task);
      return outcome(attempt.text.includes("=") ? attempt.text : `${name} = ${attempt.text}`);
    }
  }
}
