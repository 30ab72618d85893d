// The fields that say who sees which price, and for how long it stays put.

import { Choice, Text } from "../lib/fields.js";
import { counted } from "../lib/format.js";
import { Card } from "../lib/parts.js";
import { html } from "../lib/view.js";

const DAY = 86_400;
const HOLDS = [900, 3600, 6 * 3600, DAY, 7 * DAY];
const UNITS = { week: 7 * DAY, day: DAY, hour: 3600, minute: 60, second: 1 };
const ANSWERS = [
  ["yes", "Yes, prices are public"],
  ["", "No, they may differ"],
];

export function holdInWords(seconds) {
  const [name, length] = Object.entries(UNITS).find(([, each]) => seconds % each === 0);
  return counted(seconds / length, name);
}

export function SamePriceFields({ at }) {
  const { value: draft, onChange: setDraft } = at();
  const answer = (isPublic) =>
    setDraft({ ...draft, public_prices: isPublic, price_hold: draft.price_hold ?? (isPublic ? DAY : null) });
  const holds = [...new Set([...HOLDS, draft.price_hold ?? DAY])]
    .sort((a, b) => a - b)
    .map((each) => [each, holdInWords(each)]);
  return html`
    <${Card} title="Who sees which price">
      <div class="fields">
        <${Choice} label="Must everyone see the same price?" options=${ANSWERS} place="public_prices"
          value=${draft.public_prices ? "yes" : ""} onChange=${(value) => answer(Boolean(value))}
          hint="Say yes if you have rate parity, or list your prices elsewhere. They then vary by date, never by visitor." />
        <${Choice} label="Hold prices for" options=${draft.public_prices ? holds : [["", "Do not hold them"], ...holds]} ...${at("price_hold")}
          onChange=${(value) => at("price_hold").onChange(Number(value) || null)}
          hint="Within such a period, counted from midnight, searching again gives the same price." />
        <${Text} label="Time zone" list="zones" hint="Where your days begin, for held prices and reports." ...${at("timezone")} />
        <datalist id="zones">${Intl.supportedValuesOf("timeZone").map((zone) => html`<option value=${zone} />`)}</datalist>
      </div>
    <//>
  `;
}
