// Setting up a webhook, or changing one.

import { changing, Dialog } from "../lib/actions.js";
import { call, get, Problem } from "../lib/api.js";
import { binding, Choice, Text, Tick } from "../lib/fields.js";
import { Reader } from "../lib/numbers.js";
import { html, useState } from "../lib/view.js";

export const EVENTS = {
  "alert.raised": "An alert is raised",
  "alert.cleared": "An alert clears",
  "offer.paused": "An offer is paused",
  "offer.resumed": "An offer goes live",
  "prices.changed": "Public prices change",
};
export const FORMATS = { slack: "A Slack channel", standard: "Your own system, as signed JSON" };
const BLANK = {
  name: "alerts",
  url: "",
  format: "slack",
  events: Object.keys(EVENTS).filter((each) => each !== "prices.changed"),
};

export const webhookPath = (name, rest = "") => `/webhooks/${encodeURIComponent(name)}${rest}`;

/** Without a `webhook`, it makes a new one. @param {{webhook?: Webhook, onSaved?: (saved: Webhook) => void, onClose: () => void}} props */
export function WebhookDialog({ webhook, onSaved, onClose }) {
  const [values, setValues] = useState(webhook ?? BLANK);
  const at = binding(values, setValues);

  async function save() {
    const read = new Reader();
    const name = values.name.trim();
    if (!/^(?!\.+$)[\w.:-]+$/.test(name)) read.refuse("name", "Use only letters, digits and . _ : -");
    if (!values.events.length) read.refuse("events", "Choose at least one event.");
    const body = read.finish({
      url: read.text("url", values.url, { isRequired: true }),
      format: values.format,
      events: values.events,
    });
    if (!webhook && (await get("/webhooks")).webhooks.some((each) => each.name === name))
      throw new Problem([{ field: "name", detail: "There is one of this name already. Choose another." }]);
    const saved = await changing(call("PUT", webhookPath(name), body));
    onSaved?.(saved);
  }
  function event([type, label]) {
    const toggle = (isOn) =>
      at("events").onChange(
        Object.keys(EVENTS).filter((each) => (each === type ? isOn : values.events.includes(each))),
      );
    return html`<${Tick} label=${label} value=${values.events.includes(type)} onChange=${toggle} />`;
  }
  return html`
    <${Dialog} title=${webhook ? `Change ${webhook.name}` : "Add a webhook"} verb="Save" onSubmit=${save} onClose=${onClose}>
      ${!webhook && html`<${Text} label="Name" ...${at("name")} />`}
      <${Choice} label="Send to" options=${Object.entries(FORMATS)} ...${at("format")} />
      <${Text} label="Address" inputmode="url" placeholder="https://…" ...${at("url")}
        hint=${values.format === "slack" ? "The address of an incoming webhook, which you make in Slack." : "Your developers can tell you this."} />
      <fieldset class="stack"><legend>Send a message when</legend>${Object.entries(EVENTS).map(event)}</fieldset>
    <//>
  `;
}
