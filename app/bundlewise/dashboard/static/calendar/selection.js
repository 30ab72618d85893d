// Which dates are selected. The selection is in the address, so a refresh or another month leaves it alone.

import { Button } from "../lib/actions.js";
import { setQuery } from "../lib/address.js";
import { Choice, Text } from "../lib/fields.js";
import { dayName, isDay, weekdayOf } from "../lib/time.js";
import { html } from "../lib/view.js";

const [FRIDAY, SATURDAY] = [4, 5];
const DAYS = { "": "Every day", weekend: "Fridays and Saturdays", week: "Sundays to Thursdays" };

export const isWeekend = (day) => [FRIDAY, SATURDAY].includes(weekdayOf(day));

/** In the address, `from` is where selecting began, which may be the later date. Gives nothing if there is none. */
export function selectionIn({ from: anchor, to: end, days: asked }) {
  if (!isDay(anchor)) return undefined;
  const [from, to] = [anchor, isDay(end) ? end : anchor].sort();
  const days = Object.hasOwn(DAYS, asked) ? asked : "";
  const span = from === to ? dayName(from) : `${dayName(from)} to ${dayName(to)}`;
  return {
    anchor,
    span: { from, to },
    inWords: days ? `${span}, ${DAYS[days]}` : span,
    has: (day) => from <= day && day <= to && (!days || isWeekend(day) === (days === "weekend")),
  };
}

export const select = (changes) => setQuery(changes, { replace: true });

/** Its fields also select beyond the month, and on a touch screen. */
export const SelectionBar = ({ query, onEdit }) => html`
  <div class="selection card" role="group" aria-label="Selection">
    <${Text} label="From" type="date" value=${query.from} onChange=${(from) => select({ from })} />
    <${Text} label="To" type="date" value=${query.to} onChange=${(to) => select({ to })} />
    <${Choice} label="Days" options=${Object.entries(DAYS)} value=${query.days} onChange=${(days) => select({ days })} />
    ${
      selectionIn(query)
        ? html`
          <div class="row">
            <${Button} kind="primary" onClick=${onEdit}>Change these dates…<//>
            <${Button} kind="link" onClick=${() => select({ from: "", to: "", days: "" })}>Select none<//>
          </div>
        `
        : html`<p class="quiet">To change dates, drag across them, or choose one and then another with Shift. The arrow keys work too.</p>`
    }
  </div>
`;
