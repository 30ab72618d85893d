// An offer's history: the imports so far, a new one, and the export.

import { Button, changing, Dialog, Opens, Outcome, useAction } from "../lib/actions.js";
import { call, get, getFile, offerPath } from "../lib/api.js";
import { download } from "../lib/files.js";
import { counted } from "../lib/format.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Badge, Card } from "../lib/parts.js";
import { moment } from "../lib/time.js";
import { html } from "../lib/view.js";
import { withOurLabels } from "./findings.js";
import { Upload } from "./upload.js";

/** @param {Shown & {entry: Import}} props */
function Entry({ offer, mayEdit, entry }) {
  const { import_id: id, rows, created_at: time } = entry;
  const reason = entry.held_for && html`<p>${withOurLabels(entry.held_for)}</p>`;
  const act = (method, rest) => async () =>
    void (await changing(call(method, offerPath(offer.name, `/history/${encodeURIComponent(id)}${rest}`))));
  const trust = (close) => html`
    <${Dialog} title="Learn from this import?" verb="Trust" onSubmit=${act("POST", "/trust")} onClose=${close}>
      ${reason}
      <p>If the file is wrong, prices will be wrong until live sales outweigh it.</p>
    <//>
  `;
  const remove = (close) => html`
    <${Dialog} title="Delete this import?" verb="Delete" kind="danger" onSubmit=${act("DELETE", "")} onClose=${close}>
      <p>Its ${counted(rows, "row")} will be removed, and prices learned again without them. Rows that another import has too will still count.</p>
    <//>
  `;
  return html`
    <li>
      <div class="stack">
        <div class="row">
          <b>${entry.name && `${entry.name}, `}${counted(rows, "row")}</b>
          <${Badge} kind=${reason ? "warn" : ""}>${reason ? "Held" : "In use"}<//>
          <small>${moment(time)}, id ${id}</small>
        </div>
        ${entry.outranked > 0 && html`<p class="quiet">A newer import has ${counted(entry.outranked, "row")} of these too, and its version counts.</p>`}
        ${reason}
      </div>
      ${
        mayEdit &&
        html`
        <div class="row">
          ${reason && html`<${Opens} label="Trust…" kind="small">${trust}<//>`}
          <${Opens} label="Delete…" kind="small">${remove}<//>
        </div>
      `
      }
    </li>
  `;
}

/** @param {Shown} shown */
export function HistoryTab(shown) {
  const { name } = shown.offer;
  const load = useLoad(async () => (await get(offerPath(name, "/imports"))).imports, [name]);
  const exporting = useAction();
  const save = () => exporting.run(async () => download(`${name}.csv`, await getFile(offerPath(name, "/history"))));
  const entries = (imports) =>
    imports.length
      ? html`<ul class="entries">${imports.map((each) => html`<${Entry} key=${each.import_id} ...${shown} entry=${each} />`)}</ul>`
      : html`<p class="quiet">Nothing has been imported.</p>`;
  return html`
    ${shown.mayEdit && html`<${Upload} offer=${shown.offer} imports=${load.data} />`}
    <${Card} title="Imports"><${Loaded} load=${load}>${entries}<//><//>
    <${Card} title="Export">
      <p class="quiet">A CSV file of every imported row and quote, with its outcome and its money, from which the totals on Results add up. It also shows the columns that an import can have.</p>
      <${Outcome} of=${exporting} />
      <div class="row"><${Button} isBusy=${exporting.isBusy} onClick=${save}>Download the history<//></div>
    <//>
  `;
}
