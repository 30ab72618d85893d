// An offer's definition, and its deletion.

import { SettingsForm } from "../editor/editor.js";
import { Dialog, Opens } from "../lib/actions.js";
import { go } from "../lib/address.js";
import { call, offerPath, Problem } from "../lib/api.js";
import { Text } from "../lib/fields.js";
import { counted } from "../lib/format.js";
import { Card, Notice } from "../lib/parts.js";
import { html, useState } from "../lib/view.js";

/** @param {Shown & {onClose: () => void}} props */
function DeleteOffer({ offer: { name }, status, onClose }) {
  const [typed, setTyped] = useState("");
  async function remove() {
    if (typed.trim() !== name) throw new Problem([{ field: "name", detail: `Type ${name} to confirm.` }]);
    await call("DELETE", offerPath(name)).catch((error) => error.status === 404 || Promise.reject(error));
    go("#/offers", { replace: true });
  }
  return html`
    <${Dialog} title="Delete ${name}?" verb="Delete offer" kind="danger" onSubmit=${remove} onClose=${onClose}>
      <${Notice} kind="bad" title="This cannot be undone.">
        Its ${counted(status.quotes, "quote")}, its ${counted(status.imported, "imported row")} and all that it has learned are deleted.
        A storefront that still asks for it gets an error.
      <//>
      <p>To go back to your list prices, pause it instead. To keep its figures, download them under History first.</p>
      <${Text} label="The offer's name" place="name" value=${typed} onChange=${setTyped} />
    <//>
  `;
}

/** @param {Shown} shown */
export const SettingsTab = (shown) => html`
  <div class="stack wide">
    <${SettingsForm} ...${shown} />
    ${
      shown.mayEdit &&
      html`
      <${Card} title="Delete this offer">
        <div class="row">
          <${Opens} label="Delete offer…">${(close) => html`<${DeleteOffer} ...${shown} onClose=${close} />`}<//>
        </div>
      <//>
    `
    }
  </div>
`;
