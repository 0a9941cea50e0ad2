// The live drawing of the network. Symbols and text keep their size as it zooms, and more labels find room.

import { h, patch, remPx, standalone, svg } from "../dom.js";
import { geometry } from "./geometry.js";
import { flagAt, label } from "./labels.js";
import { Room } from "./room.js";
import { halo, shapes } from "./symbols.js";
import { Viewport } from "./viewport.js";

const MOST_FLAGS = 12;
// Past these the eye finds nothing, however well the labels fit.
const REM2_FOR_A_LABEL = 42;
const SHORTEST_LABELLED_PIPE_REM = 2.5;
const READABLE_ROOMINESS = 1.3;

export class Drawing {
  #canvas = svg("svg", { role: "img", "aria-label": "Drawing of the network" });
  #shown = null;
  #paintedAs = null;
  #frame = 0;
  #roominess = 1;

  constructor(network, onSelect) {
    this.network = network;
    this.element = standalone(h("div", { class: "drawing", tabindex: 0 }, this.#canvas));
    this.viewport = new Viewport(this.element, network.nodes, () => this.#schedule());
    this.element.onclick = (event) => {
      if (!this.viewport.dragged) onSelect(event.target.closest("[data-part]")?.dataset.part ?? null);
    };
    new ResizeObserver(() => this.#schedule()).observe(this.element);
  }

  /** `shown` is `{lit, selected, uncertainty}`. */
  draw(shown) {
    const gist = JSON.stringify(shown, (name, value) => (name === "part" || name === "selected" ? value?.ref : value));
    if (gist !== this.#paintedAs?.gist || this.network.state !== this.#paintedAs.state) this.#schedule();
    [this.#shown, this.#paintedAs] = [shown, { gist, state: this.network.state }];
    return this.element;
  }

  /** Brings these parts to the middle, near enough for their labels to fit. */
  goTo(parts) {
    requestAnimationFrame(() => {
      this.#paint();
      const { network, viewport } = this;
      const nodeIds = (part) => (part.pipe ? nodeIds(network.part(`pipe:${part.pipe}`)) : part.from ? [part.from, part.to] : [part.node ?? part.id]);
      const nodes = parts.flatMap(nodeIds).map((id) => network.part(`node:${id}`));
      if (viewport.width) viewport.show(nodes, (viewport.zoom * READABLE_ROOMINESS) / this.#roominess);
    });
  }

  #schedule() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#paint();
    });
  }

  #paint() {
    const { network, viewport } = this;
    viewport.measure();
    if (!this.#shown || !viewport.width) return;
    const { lit, selected, uncertainty } = this.#shown;
    const rem = remPx();
    const { spots, unit, roominess } = geometry(network, viewport, rem);
    this.#roominess = roominess;
    const room = new Room(viewport.width, viewport.height, rem / 4);
    const parts = ["pipes", "pumps", "valves", "sources", "offtakes", "nodes"]
      .flatMap((kind) => network[kind])
      .filter((part) => mayShow(spots.get(part), viewport));
    for (const part of parts) {
      const spot = spots.get(part);
      if (spot.points) room.takeLine(spot.points);
      room.takeAround(spot, unit * (part.kind === "node" || part.kind === "pipe" ? 0.3 : 0.5));
    }

    const setting = { room, rem, unit, uncertainty };
    const within = (part, content) => content && svg("g", { "data-key": part.ref, "data-part": part.ref }, content);
    const flagged = lit.filter(({ part }) => room.holds(spots.get(part))).slice(0, MOST_FLAGS);
    const flags = flagged.map((each) => within(each.part, flagAt(spots.get(each.part), each, setting)));
    const labels = this.#labels(parts, spots, new Set([selected, ...flagged.map(({ part }) => part)]), setting);
    const glow = ({ part, priority, leading }) =>
      within(part, halo(spots.get(part), Math.max(unit, 0.8 * rem), [priority, leading ? "leading" : "rival"]));
    const widestBoreMm = Math.max(...network.pipes.map((pipe) => pipe.bore_mm));
    const body = (part) => within(part, [svg("title", null, part.id), shapes(network, part, spots.get(part), unit, widestBoreMm)]);
    this.element.classList.toggle("zoomed", viewport.zoom > 1);
    patch(
      this.#canvas,
      svg("g", { class: "halos" }, [...lit].reverse().map(glow), spots.has(selected) && halo(spots.get(selected), unit, ["selected"])),
      svg("g", { class: "parts" }, parts.map(body)),
      svg("g", { class: "labels" }, labels.map(([part, text]) => within(part, text))),
      svg("g", { class: "flags" }, flags),
    );
  }

  /** What is abnormal or chosen comes first, then the stations and the larger pipes with their nodes. */
  #labels(parts, spots, urgent, setting) {
    const { network } = this;
    const { room, rem } = setting;
    const boreAt = new Map();
    for (const pipe of network.pipes) {
      for (const end of [pipe.from, pipe.to]) boreAt.set(end, Math.max(boreAt.get(end) ?? 0, pipe.bore_mm));
    }
    const isFlawed = (part) => network.sensorsAt(part).some((sensor) => network.sample(sensor).flaw);
    const weight = (part) => {
      if (urgent.has(part)) return 1e6;
      if (part.kind === "offtake" || part.kind === "pump" || isFlawed(part)) return 1e5;
      if (part.kind === "valve") return network.isOn(part) ? 0 : 1e5;
      return part.kind === "pipe" ? part.bore_mm : 1.5 * (boreAt.get(part.node ?? part.id) ?? 0) + (part.node ? 1 : 0);
    };
    const wanted = parts
      .filter((part) => room.holds(spots.get(part)))
      .filter((part) => urgent.has(part) || part.kind !== "pipe" || spots.get(part).length > SHORTEST_LABELLED_PIPE_REM * rem)
      .map((part) => [part, weight(part)])
      .sort((one, other) => other[1] - one[1]);
    const labels = [];
    for (const [part, importance] of wanted) {
      if (labels.length >= (room.width * room.height) / rem ** 2 / REM2_FOR_A_LABEL) break;
      const text = label(network, part, spots.get(part), { ...setting, insist: importance >= 1e5 });
      if (text) labels.push([part, text]);
    }
    return labels;
  }
}

function mayShow(spot, { width, height }) {
  const [points, margin] = [spot.points ?? [spot], 50];
  const beyond = [({ x }) => x < -margin, ({ y }) => y < -margin, ({ x }) => x > width + margin, ({ y }) => y > height + margin];
  return !beyond.some((isOut) => points.every(isOut));
}
