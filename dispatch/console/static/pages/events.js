// The log of alarm events, and of what people have changed.

import { get } from "../api.js";
import { h } from "../dom.js";
import { eventTable } from "../event_table.js";
import { Feed, live } from "../live.js";
import { words } from "../numbers.js";
import { Sieve, feedState, panel, quiet, table } from "../parts.js";
import { choose, route } from "../route.js";
import { fullText, instantOf, isoText } from "../times.js";

const MOST = 1000;

export const title = () => "Events";

export function open(redraw) {
  const [feed, sieve] = [new Feed(), new Sieve(redraw, "Search the log")];
  const { id: site, timezone } = live.site;
  let end = null;
  const onUntil = ({ target }) => {
    end = target.value && target.checkValidity() ? isoText(instantOf(target.value, timezone)) : null;
    redraw();
  };
  return () => {
    const audit = route().choices.get("log") === "changes";
    const load = () => (audit ? get("audit", { site, count: MOST }) : get("alarms/events", { site, end, limit: MOST }));
    const rows = feed.need([audit, end], 5, load);
    const tab = (label, log) => h("button", { "aria-pressed": String(audit === Boolean(log)), onclick: () => choose({ log }) }, label);
    const until = h("input", { type: "datetime-local", min: "2000-01-01T00:00", max: "2200-01-01T00:00", disabled: audit, onchange: onUntil });
    const text = (row) => `${fullText(row.time, timezone)} ${Object.values(row).join(" ").replaceAll("_", " ")}`;
    return [
      h("div", { class: "row" }, sieve.box(), tab("Alarm events", null), tab("Changes by people", "changes"), h("label", null, "Until ", until)),
      panel(
        audit ? "Changes by people" : "Alarm events",
        feedState(feed),
        rows && sieve.sift(rows, text, audit ? auditTable : eventTable),
        rows?.length === MOST && quiet(`These are the newest ${MOST}, and the search covers only them.`),
      ),
    ];
  };
}

function auditTable(entries) {
  const columns = [
    ["Time", (entry) => fullText(entry.time, live.site.timezone), "brief"],
    ["By", (entry) => entry.who],
    ["Action", (entry) => words(entry.action)],
    ["Subject", (entry) => entry.subject],
    ["Detail", (entry) => entry.detail, "wide"],
  ];
  return table(columns, entries, { key: (entry) => `${entry.time} ${entry.action} ${entry.subject}` });
}
