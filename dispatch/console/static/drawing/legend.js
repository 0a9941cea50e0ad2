// The key to the drawing.

import { h, svg } from "../dom.js";
import { OUTLINES, symbol } from "./symbols.js";

const item = (text, ...shapes) => h("span", null, svg("svg", { viewBox: "0 0 24 16" }, shapes), text);
const shape = (name, kind = "symbol") => symbol(OUTLINES[name], { x: 12, y: 8 }, name === "node" ? 16 : 12, kind);
const line = (kind) => svg("path", { d: "M0 8H24", class: ["line", kind], "stroke-width": 2 });

export function legend(network) {
  const pressure = network.regime === "vacuum" ? "kPa of vacuum" : "kPa absolute";
  return h(
    "div",
    { class: "legend" },
    item(`measured, ${pressure}`, shape("node", "symbol filled")),
    item("worked out", shape("node")),
    item("flow", line(), shape("arrow", "arrow")),
    item("not observed (?)", line("unobserved")),
    item("source", shape("source")),
    item("offtake", shape("offtake")),
    network.pumps.length > 0 && item("pump", shape("pump")),
    network.valves.length > 0 && item("valve", shape("valve")),
    item("sensor stale or bad", shape("cross", "cross")),
  );
}
