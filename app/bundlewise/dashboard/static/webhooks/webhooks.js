// A tenant's webhooks, with their latest deliveries.

import { Button, changing, Dialog, Opens, Outcome, useAction } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { counted, list } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Badge, Card, Notice, Table, Title } from "../lib/parts.js";
import { moment } from "../lib/time.js";
import { html, useState } from "../lib/view.js";
import { EVENTS, FORMATS, WebhookDialog, webhookPath } from "./webhook-form.js";

const OVERVIEW_SECONDS = 30;
const STATES = {
  untried: ["plain", "Not tried yet"],
  working: ["", "Working"],
  failing: ["bad", "Failing"],
  disabled: ["bad", "Disabled"],
};

/** @returns {Promise<Webhook[]>} */
const readWebhooks = async () => (await get("/webhooks")).webhooks;

/** For the screens that people look at, since a webhook that fails cannot say so itself. */
export function FailingWebhooks() {
  const { data = [] } = useLoad(readWebhooks, [], { seconds: OVERVIEW_SECONDS });
  const notice = ({ name, state }) => html`
    <${Notice} kind="warn" title="The webhook ${name} is ${state}.">Its messages are not arriving. <a href="#/webhooks">See why</a>.<//>
  `;
  return data.filter(({ state }) => state === "failing" || state === "disabled").map(notice);
}

/** @param {Delivery} delivery */
function inWords({ state, failure, attempts, next_attempt_at: next }) {
  if (state === "delivered") return "Delivered";
  if (state === "failed" && !attempts) return `Not sent: ${failure}`;
  if (state === "failed") return `Given up after ${counted(attempts, "attempt")}: ${failure}`;
  return failure
    ? `Failed: ${failure} It will be tried again${next ? ` on ${moment(next)}` : ""}.`
    : "Waiting to be sent";
}

/** @param {{webhook: Webhook, mayEdit: boolean, onSecret: (webhook: Webhook) => void}} props */
function Entry({ webhook, mayEdit, onSecret }) {
  const { name, url, format, events, deliveries } = webhook;
  const testing = useAction();
  const [kind, state] = STATES[webhook.state];

  async function test() {
    const { state: result, failure } = await changing(call("POST", webhookPath(name, "/test")));
    if (result === "delivered") return html`<${Notice}>The test message was delivered.<//>`;
    return html`<${Notice} kind="bad" title="The test message was not delivered:">${failure}<//>`;
  }
  const change = (close) => html`<${WebhookDialog} webhook=${webhook} onClose=${close} />`;
  const replaceSecret = async () => onSecret(await call("POST", webhookPath(name, "/secret")));
  const replace = (close) => html`
    <${Dialog} title="Replace the secret of ${name}?" verb="Replace" onSubmit=${replaceSecret} onClose=${close}>
      <p>The new one is shown once, and signs every message from now on. Messages that your system refuses until it has the new one are tried again for a day.</p>
    <//>
  `;
  const remove = (close) => html`
    <${Dialog} title="Delete ${name}?" verb="Delete" kind="danger" onSubmit=${() => changing(call("DELETE", webhookPath(name)))} onClose=${close}>
      <p>Nothing more will be sent to it.</p>
    <//>
  `;
  const cells = (each) => [moment(each.created_at), EVENTS[each.type] ?? "A test", each.offer ?? "–", inWords(each)];
  return html`
    <${Card}>
      <div class="heading">
        <div class="row"><h2>${name}</h2><${Badge} kind=${kind}>${state}<//></div>
        ${
          mayEdit &&
          html`
          <div class="row">
            <${Button} kind="small" isBusy=${testing.isBusy} onClick=${() => testing.run(test)}>Send a test<//>
            <${Opens} label="Change…" kind="small">${change}<//>
            ${format === "standard" && html`<${Opens} label="Replace the secret…" kind="small">${replace}<//>`}
            <${Opens} label="Delete…" kind="small">${remove}<//>
          </div>
        `
        }
      </div>
      <p>${FORMATS[format]}, at <code>${url}</code></p>
      <p class="quiet">It is told when ${list(events.map((each) => (EVENTS[each] ?? each).toLowerCase()))}.</p>
      ${webhook.state === "disabled" && html`<p>Its receiver answered that it is gone, so nothing is sent. To start again, save it under Change, or send a test that arrives.</p>`}
      <${Outcome} of=${testing} />
      ${deliveries.length > 0 && html`<${Table} kind="text" headings=${["Time", "Event", "Offer", "Delivery"]} rows=${deliveries.map(cells)} />`}
    <//>
  `;
}

export function Webhooks({ mayEdit }) {
  const load = useLoad(readWebhooks, []);
  const [saved, setSaved] = useState(null);
  const add = (close) => html`<${WebhookDialog} onSaved=${setSaved} onClose=${close} />`;
  const entry = (webhook) => html`
    ${
      saved?.secret &&
      saved.name === webhook.name &&
      webhook.format === "standard" &&
      html`
      <${Notice} kind="warn" role="status" title="Copy this secret for your developers. It is shown only once.">
        It lets them check that a message is from Bundlewise: <code id="secret">${saved.secret}</code>
      <//>
    `
    }
    <${Entry} key="${webhook.name} ${webhook.url}" webhook=${webhook} mayEdit=${mayEdit} onSecret=${setSaved} />
  `;
  return html`
    <div class="heading">
      <${Title} text="Webhooks" />
      ${mayEdit && html`<${Opens} label="Add a webhook…" kind="primary">${add}<//>`}
    </div>
    <p>A webhook tells a Slack channel or your own system when any of your offers pauses itself or raises an alert.</p>
    <${Loaded} load=${load}>${(webhooks) => (webhooks.length ? webhooks.map(entry) : html`<p class="quiet">There is none yet, so no one is told.</p>`)}<//>
  `;
}
