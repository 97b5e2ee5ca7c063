/**
 * The picture of a sketch. Its elements last as long as their items, so the focus is never lost.
 */

import { fill, svg } from "../../../render/documents/dom.js";
import { emptySketch } from "../store.js";
import { ArrowFigure, NodeFigure } from "./figures.js";
import { layOut } from "./geometry.js";
import { gripsOf, pointAlong } from "./grips.js";
import { branchText, Label, labeller } from "./labels.js";

/** @import { Store } from "../store.js" */
/** @import { Lettering, Sketch, SketchBranch, SketchNode } from "../types.js" */
/** @import { Point } from "./bezier.js" */
/** @import { Layout } from "./geometry.js" */

// Branches; in a denser graph there is seldom a clear place, and the search is slow.
const MOST_GRIPS = 80;

/**
 * One kind of figure, by id.
 * @template {{element: SVGGElement}} Figure
 */
class Layer {
  element = svg("g");
  /** @type {Map<string, Figure>} */
  figures = new Map();
  #make;

  /** @param {(id: string) => Figure} make */
  constructor(make) {
    this.#make = make;
  }

  /**
   * Keep a figure for each shape, and no others.
   * @template Shape
   * @param {Map<string, Shape>} shapes
   * @param {(figure: Figure, shape: Shape, id: string) => void} show
   */
  match(shapes, show) {
    for (const [id, { element }] of this.figures) {
      if (shapes.has(id)) continue;
      if (element.matches(":focus")) element.ownerSVGElement?.focus({ preventScroll: true });
      element.remove();
      this.figures.delete(id);
    }
    for (const [id, shape] of shapes) {
      const figure = this.figures.get(id) ?? this.#make(id);
      if (!this.figures.has(id)) this.element.append(figure.element);
      this.figures.set(id, figure);
      show(figure, shape, id);
    }
  }
}

/**
 * Make a figure one that can be selected. Tab reaches it through the canvas, which knows the order.
 * @template {{element: SVGGElement}} Figure
 * @param {Figure} figure
 * @param {string} id
 */
function asItem(figure, id) {
  fill(figure.element, { "data-item": id, role: "button", tabindex: -1 });
  return figure;
}

export class Drawing {
  #starts = new Layer(() => new ArrowFigure());
  #branches = new Layer((id) => asItem(new ArrowFigure(), id));
  #nodes = new Layer((id) => asItem(new NodeFigure(), id));
  #legend = new Layer(() => new Label());
  /** What a drag shows besides the sketch: a box, or lines of alignment. */
  aids = svg("path", { class: "fg-aids" });
  element = svg(
    "g",
    {},
    this.#legend.element,
    this.#starts.element,
    this.#branches.element,
    this.#nodes.element,
    this.aids,
  );
  /** @type {Layout} That of the store's sketch, even while a draft is shown. */
  layout;
  /** @type {Map<string, Point>} */
  #grips = new Map();
  /** @type {Sketch | null} */
  #draft = null;
  #store;
  #labelsOf;

  /** @param {Store} store */
  constructor(store) {
    this.#store = store;
    this.#labelsOf = labeller(store);
    this.layout = layOut(emptySketch(), store.picture);
    for (const { element } of [this.#starts, this.#legend])
      fill(element, { class: "fg-inert", "aria-hidden": "true" });
    store.on("sketch", () => {
      this.#draft = null;
      this.#update();
    });
    store.on("picture", () => this.#update());
    store.on("selection", () => this.#mark());
    store.on("lit", () => {
      this.preview(this.#draft);
      this.#mark();
    });
  }

  /** @param {string} id */
  elementOf(id) {
    return (this.#nodes.figures.get(id) ?? this.#branches.figures.get(id))?.element;
  }

  /**
   * The centre of an item's label.
   * @param {string} id
   * @returns {Point | undefined}
   */
  placeOf(id) {
    return this.layout.nodes.get(id) ?? this.layout.branches.get(id)?.label;
  }

  /**
   * Show how the sketch would be if a gesture ended now; or with null, how it is.
   * @param {Sketch | null} draft
   */
  preview(draft) {
    this.#draft = draft;
    const sketch = draft ?? this.#store.sketch;
    const labels = this.#labelsOf(sketch);
    this.#draw(draft ? layOut(draft, { ...this.#store.picture, labels }) : this.layout, labels);
  }

  #update() {
    const { sketch, picture } = this.#store;
    this.layout = layOut(sketch, { ...picture, labels: this.#labelsOf(sketch) });
    this.#grips = sketch.branches.length > MOST_GRIPS ? new Map() : gripsOf(this.layout);
    this.preview(this.#draft);
    this.#mark();
  }

  /**
   * @param {Layout} layout
   * @param {Record<string, Lettering>} labels
   */
  #draw(layout, labels) {
    const { picture, lit } = this.#store;
    this.#nodes.match(layout.nodes, (figure, shape, id) => figure.show(shape, labels[id]));
    this.#branches.match(layout.branches, (figure, shape, id) => {
      const grip = (!this.#draft && this.#grips.get(id)) || pointAlong(shape);
      figure.show(shape, labels[id], grip, lit.has(id));
    });
    this.#starts.match(layout.starts, (figure, shape, id) =>
      figure.show(shape, picture.starts[id], shape.tip, false),
    );
    const entries = new Map(layout.legend.map((centre, i) => [String(i), centre]));
    this.#legend.match(entries, (label, centre, i) =>
      label.show(picture.legend[Number(i)], centre),
    );
  }

  /** Give each item its name, its description, and the marks that the style sheet shows. */
  #mark() {
    const { sketch, lit } = this.#store;
    const names = new Map(sketch.nodes.map((node) => [node.id, node.name]));
    for (const node of sketch.nodes)
      this.#markItem(node.id, `node ${node.name}`, factsOfNode(node), roleOf(node));
    for (const branch of sketch.branches) {
      const name = `branch ${names.get(branch.from)} to ${names.get(branch.to)}`;
      this.#markItem(branch.id, name, factsOfBranch(branch), branchText(branch) ? "" : "blank");
    }
    this.element.classList.toggle("fg-some-lit", lit.size > 0);
  }

  /**
   * @param {string} id
   * @param {string} name
   * @param {unknown[]} facts Those that are empty are left out.
   * @param {string} kind
   */
  #markItem(id, name, facts, kind) {
    const { selection, lit, picture } = this.#store;
    const problems = picture.problems.filter((problem) => problem.at.includes(id));
    const worst = problems.find((problem) => problem.kind === "error") ?? problems[0];
    const description = [
      selection.has(id) && "selected",
      ...facts,
      ...problems.map((problem) => problem.message),
    ];
    const marks = {
      "aria-label": name,
      "aria-description": description.filter(Boolean).join("; "),
      "data-kind": kind,
      "data-state": [selection.has(id) && "selected", lit.has(id) && "lit", worst?.kind]
        .filter(Boolean)
        .join(" "),
    };
    const element = this.elementOf(id);
    for (const [key, value] of Object.entries(marks)) {
      if (element?.getAttribute(key) !== value) element?.setAttribute(key, value);
    }
  }
}

/** @param {SketchNode} node */
function roleOf({ source, target }) {
  if (target) return "target";
  return source ? "source" : "";
}

/** @param {SketchNode} node */
function factsOfNode({ source, target, label }) {
  return [source && "source", target && "target", label];
}

/** @param {SketchBranch} branch */
function factsOfBranch(branch) {
  const fields = /** @type {const} */ (["gain", "prob", "rate", "law", "clock", "label"]);
  return [
    ...fields.map((field) => branch[field] && `${field} ${branch[field]}`),
    !branchText(branch) && "no text yet",
  ];
}
