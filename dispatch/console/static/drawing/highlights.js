// What is lit up on the drawing: each standing finding's candidates, and the place of every other alarm.

import { isShown, isWaiting } from "../alarm_actions.js";
import { alarmOf, standingFindings } from "../finding.js";
import { live } from "../live.js";
import { chance, withSigns, words } from "../numbers.js";
import { PRIORITY_SHAPES } from "../parts.js";
import { shortName } from "./labels.js";

const PRIORITIES = Object.keys(PRIORITY_SHAPES);

/** Each is `{part, text, priority, leading, waiting}`; the most urgent comes first. */
export function highlights() {
  const { network } = live;
  const suspected = standingFindings().flatMap((finding) => {
    const alarm = alarmOf(finding);
    return finding.candidates.map((candidate, rank) => ({
      part: network.placeOf(candidate),
      text: `${rank ? "or " : ""}${words(candidate.kind)} at ${shortName(candidate.where)}, ${chance(candidate.probability)} likely`,
      priority: alarm?.priority ?? "low",
      leading: rank === 0,
      waiting: rank === 0 && Boolean(alarm) && isWaiting(alarm),
    }));
  });
  const alarmed = live.alarms
    .filter((alarm) => alarm.site === network.id && alarm.active && isShown(alarm) && alarm.finding == null)
    .map((alarm) => ({
      part: network.placeOf(alarm),
      text: withSigns(`${alarm.title}${alarm.amount && `, ${alarm.amount}`}`),
      priority: alarm.priority,
      leading: true,
      waiting: isWaiting(alarm),
    }));
  const rank = ({ priority, leading }) => PRIORITIES.indexOf(priority) + (leading ? 0 : PRIORITIES.length);
  return [...suspected, ...alarmed].filter(({ part }) => part).sort((one, other) => rank(one) - rank(other));
}
