// Finds free space for labels. One that has none is left out until the user zooms in, so that none covers another.

import { along, moved } from "./geometry.js";
import { distance } from "./viewport.js";

const [PIPE, LABEL] = [1, 2];
const TURNS = [0, 1, -1, 2, -2, 3, -3, 4].map((eighth) => (eighth * Math.PI) / 4);

export class Room {
  constructor(width, height, cellPx) {
    Object.assign(this, { width, height, cellPx, columns: Math.ceil(width / cellPx) + 1 });
    this.cells = new Uint8Array(this.columns * (Math.ceil(height / cellPx) + 1));
  }

  holds({ x, y }) {
    return x >= 0 && y >= 0 && x <= this.width && y <= this.height;
  }

  takeLine(points) {
    points.slice(1).forEach((end, index) => {
      const steps = Math.min(Math.ceil(distance(points[index], end) / this.cellPx), 20_000) || 1;
      for (let step = 0; step <= steps; step++) {
        const point = along(points[index], end, step / steps);
        if (this.holds(point)) this.cells[this.#cell(point.x, point.y)] ||= PIPE;
      }
    });
  }

  takeAround({ x, y }, radius) {
    this.take({ x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius }, PIPE);
  }

  take(box, what = LABEL) {
    this.#rows(box).forEach(([first, last]) => this.cells.fill(what, first, last + 1));
  }

  /** A free box beside one of the `spots`, on its `side` if possible. With `overPipes`, only labels are in the way. */
  place(spots, width, height, gaps, overPipes = false) {
    for (const gap of gaps) {
      for (const turn of TURNS) {
        for (const spot of spots) {
          const box = beside(spot, spot.side + turn, gap, width, height);
          if (this.#isFree(box, overPipes ? PIPE : 0)) {
            this.take(box);
            return box;
          }
        }
      }
    }
    return null;
  }

  #isFree(box, tolerated) {
    if (!this.holds(box) || !this.holds({ x: box.x + box.width, y: box.y + box.height })) return false;
    return this.#rows(box).every(([first, last]) => this.cells.subarray(first, last + 1).every((cell) => cell <= tolerated));
  }

  #rows({ x, y, width, height }) {
    const [left, right] = [Math.max(x, 0), Math.min(x + width, this.width)];
    const rows = [];
    const lastRow = Math.floor(Math.min(y + height, this.height) / this.cellPx);
    for (let row = Math.floor(Math.max(y, 0) / this.cellPx); left <= right && row <= lastRow; row++) {
      rows.push([left, right].map((edge) => row * this.columns + Math.floor(edge / this.cellPx)));
    }
    return rows;
  }

  #cell(x, y) {
    return Math.floor(y / this.cellPx) * this.columns + Math.floor(x / this.cellPx);
  }
}

/** The box whose nearest edge or corner is `gap` from the spot. */
function beside(spot, angle, gap, width, height) {
  const near = moved(spot, angle, gap);
  const lean = (share) => Math.min(Math.max(3 * share, -1), 1);
  const [across, down] = [lean(Math.cos(angle)), lean(Math.sin(angle))];
  return { x: near.x + ((across - 1) * width) / 2, y: near.y + ((down - 1) * height) / 2, width, height, across };
}
