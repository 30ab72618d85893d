// All of a tenant's offers, each with its lift and alerts.

import { Templates } from "../editor/new-offer.js";
import { Button } from "../lib/actions.js";
import { offerLink, setQuery, useQuery } from "../lib/address.js";
import { get, offerPath } from "../lib/api.js";
import { Text } from "../lib/fields.js";
import { count, signedPercent } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { amount, Card, Table, Title } from "../lib/parts.js";
import { html } from "../lib/view.js";
import { verdict, whyNoLift } from "../results/lift.js";
import { FailingWebhooks } from "../webhooks/webhooks.js";
import { alertKind, alertTitle, StateBadge } from "./alerts.js";

// Each offer takes two calls, so a long list comes a part at a time and is refreshed less often.
const OFFERS_AT_A_TIME = 20;
const SECONDS_AN_OFFER = 1;

/** @param {{offer: Offer, status: Status, report: Results}} each */
function cells(each) {
  const { offer, status, report } = each;
  const { lift, currency } = report;
  const flag = (alert) => html`<p class="flag ${alertKind(alert)}">${alertTitle(alert)}</p>`;
  return [
    html`<a href=${offerLink(offer.name)}>${offer.name}</a>`,
    html`<${StateBadge} ...${each} />`,
    lift
      ? html`
          <b class=${verdict(lift) || "unclear"}>${signedPercent(lift.estimate)}</b>
          <small>${signedPercent(lift.low)} to ${signedPercent(lift.high)}</small>
        `
      : html`<small>${whyNoLift(each)[0]}</small>`,
    html`${count(report.quotes)}${report.waiting > 0 && html`<small>and ${count(report.waiting)} waiting</small>`}`,
    count(report.orders),
    amount(report.revenue, currency),
    amount(report.profit, currency),
    status.alerts.length ? status.alerts.map(flag) : html`<small>none</small>`,
  ];
}

/** @param {{offers: Offer[]}} props */
function Figures({ offers }) {
  async function withFigures(offer) {
    const [status, report] = await Promise.all(["/status", "/report"].map((rest) => get(offerPath(offer.name, rest))));
    return { offer, status, report };
  }
  const load = useLoad(() => Promise.all(offers.map(withFigures)), offers, {
    seconds: 2 + offers.length * SECONDS_AN_OFFER,
  });
  const headings = ["Offer", "State", "Lift", "Quotes", "Orders", "Revenue", "Profit", "Alerts"];
  return html`<${Loaded} load=${load}>${(rows) => html`<${Table} kind="text" headings=${headings} rows=${rows.map(cells)} />`}<//>`;
}

/** @param {{offers: Offer[]}} props */
function OfferList({ offers }) {
  const { find = "", most: asked } = useQuery();
  const most = Number(asked) || OFFERS_AT_A_TIME;
  const matching = offers.filter(({ name }) => name.toLowerCase().includes(find.trim().toLowerCase()));
  const set = (changes) => setQuery(changes, { replace: true });
  return html`
    ${
      (offers.length > OFFERS_AT_A_TIME || find) &&
      html`
      <${Text} label="Find an offer by name" type="search" value=${find} onChange=${(text) => set({ find: text })} />
    `
    }
    <${Card}>
      ${matching.length ? html`<${Figures} offers=${matching.slice(0, most)} />` : html`<p class="quiet">No offer has such a name.</p>`}
    <//>
    <p class="quiet">The lift is the profit of learned prices over that of your list prices, with its 95% interval. All figures are for all time.</p>
    ${matching.length > most && html`<div class="row"><${Button} onClick=${() => set({ most: most + OFFERS_AT_A_TIME })}>Show more<//></div>`}
  `;
}

const NoOffers = ({ mayEdit }) => html`
  <${Card} title="No offers yet">
    ${
      mayEdit
        ? html`
          <p>An offer is a main product and the extras that you sell with it. Start from the template that is closest to yours.</p>
          <${Templates} />
        `
        : html`<p class="quiet">Someone with an admin key can create one.</p>`
    }
  <//>
`;

export function Overview({ mayEdit }) {
  const load = useLoad(async () => (await get("/offers")).offers, []);
  return html`
    <div class="heading">
      <${Title} text="Offers" />
      ${mayEdit && load.data?.length > 0 && html`<a class="button primary" href="#/new">New offer</a>`}
    </div>
    <${FailingWebhooks} />
    <${Loaded} load=${load}>
      ${(offers) => (offers.length ? html`<${OfferList} offers=${offers} />` : html`<${NoOffers} mayEdit=${mayEdit} />`)}
    <//>
  `;
}
