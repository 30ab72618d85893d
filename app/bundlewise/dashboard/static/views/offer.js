// An offer's page: its state and alerts, above one of its tabs.

import { CalendarTab } from "../calendar/calendar.js";
import { HistoryTab } from "../history/history.js";
import { pause } from "../editor/saving.js";
import { Button, Outcome, useAction } from "../lib/actions.js";
import { offerLink } from "../lib/address.js";
import { get, getStatus, offerPath } from "../lib/api.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Notice, Title } from "../lib/parts.js";
import { html, useLayoutEffect, useState } from "../lib/view.js";
import { OrdersTab } from "../orders/orders.js";
import { QuotesTab } from "../quotes/quotes.js";
import { ResultsTab } from "../results/results.js";
import { TryTab } from "../trying/customer.js";
import { FailingWebhooks } from "../webhooks/webhooks.js";
import { Alerts, StateBadge } from "./alerts.js";
import { ChangesTab } from "./changes.js";
import { ConnectTab } from "./connect.js";
import { Checklist, GoLive } from "./going-live.js";
import { SettingsTab } from "./settings.js";

const TABS = {
  results: ["Results", ResultsTab],
  calendar: ["Calendar", CalendarTab],
  try: ["Try a customer", TryTab],
  quotes: ["Quotes", QuotesTab],
  orders: ["Orders", OrdersTab],
  history: ["History", HistoryTab],
  settings: ["Settings", SettingsTab],
  changes: ["Changes", ChangesTab],
  connect: ["Connect", ConnectTab],
};

/** The record of changes tells whether a paused offer was ever live, and what time an alert of a loss covers. */
async function readOffer(name) {
  const [offer, { status, now }] = await Promise.all([get(offerPath(name)), getStatus(name)]);
  const needsRecord = offer.paused || status.alerts.some(({ code }) => code === "losing");
  /** @type {Change[]} */
  const changes = needsRecord ? (await get(offerPath(name, "/changes"))).changes : [];
  const isNew = offer.paused && changes.every((each) => each.definition.paused && each.kind !== "upgraded");
  const liveSince = changes.find(({ kind }) => kind === "resumed" || kind === "created")?.time;
  return { offer, status, now, isNew, liveSince };
}

/** @param {{shown: Shown, tab: string}} props */
function Page({ shown, tab }) {
  const { offer, isNew, mayEdit } = shown;
  const pausing = useAction();
  const [isGoingLive, setGoingLive] = useState(false);
  const goLive = () => setGoingLive(true);
  useLayoutEffect(() => void pausing.clear(), [offer.paused, tab]);
  const link = ([id, [label]]) =>
    html`<a href=${offerLink(offer.name, id)} aria-current=${id === tab ? "page" : null}>${label}</a>`;
  return html`
    <div class="heading">
      <div class="row"><${Title} text=${offer.name} /><span id="state"><${StateBadge} ...${shown} report=${shown.allTime.data} /></span></div>
      ${
        mayEdit &&
        html`
        <${Button} kind=${isNew ? "primary" : ""} isBusy=${pausing.isBusy} onClick=${offer.paused ? goLive : () => pausing.run(() => pause(offer))}>
          ${isNew ? "Go live…" : offer.paused ? "Resume pricing…" : "Pause pricing"}
        <//>
      `
      }
    </div>
    <${Outcome} of=${pausing} />
    <nav class="tabs" aria-label="This offer">${Object.entries(TABS).map(link)}</nav>
    <${Alerts} ...${shown} />
    <${FailingWebhooks} />
    ${isNew && tab === "results" && html`<${Checklist} ...${shown} onGoLive=${goLive} />`}
    <${TABS[tab][1]} ...${shown} />
    ${isGoingLive && html`<${GoLive} ...${shown} onClose=${() => setGoingLive(false)} />`}
  `;
}

export function OfferPage({ name, tab, mayEdit }) {
  const load = useLoad(() => readOffer(name), [name]);
  // The report has a load of its own, so that a slow or failed one does not take the Pause button away.
  const allTime = useLoad(() => get(offerPath(name, "/report")), [name]);
  if (load.error?.status === 404) {
    return html`
      <${Title} text="No such offer" />
      <${Notice} kind="bad" role="alert">There is no such offer. Choose one under “All offers”.<//>
    `;
  }
  return html`
    <${Loaded} load=${load}>
      ${(data) => html`<${Page} shown=${{ ...data, allTime, mayEdit }} tab=${Object.hasOwn(TABS, tab) ? tab : "results"} />`}
    <//>
  `;
}
