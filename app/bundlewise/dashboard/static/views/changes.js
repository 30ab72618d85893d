// The record of changes, from which any earlier definition can be put back.

import { differences, isSame } from "../editor/differences.js";
import { Effect, readEffect } from "../editor/effect.js";
import { ChangedMeanwhile, changeOffer } from "../editor/saving.js";
import { Button, Dialog, Outcome, useAction } from "../lib/actions.js";
import { offerLink, useQuery } from "../lib/address.js";
import { get, offerPath } from "../lib/api.js";
import { Loaded, useLoad } from "../lib/loading.js";
import { Bullets, Card, Notice } from "../lib/parts.js";
import { moment } from "../lib/time.js";
import { html, useState } from "../lib/view.js";

const CHANGES_AT_A_TIME = 50;
const TITLES = {
  created: "Created",
  edited: "Edited",
  paused: "Paused",
  resumed: "Went live",
  calendar: "Calendar changed",
  imported: "History imported",
  import_deleted: "Import deleted",
  voided: "Quotes voided",
  erased: "A customer erased",
  upgraded: "The record begins",
};

/** Going back never pauses or resumes an offer, and takes no safeguard away from a live one. @returns {Offer} */
function restored({ definition }, current) {
  const earlier = { ...definition, name: current.name, paused: current.paused };
  if (current.paused) return earlier;
  const safeguards = ["ramp", "holdout", "pause_on_loss"].map((name) => [name, earlier[name] || current[name]]);
  return { ...earlier, ...Object.fromEntries(safeguards) };
}

async function previewOf(change, current) {
  const offer = restored(change, current);
  return { change, current, offer, effect: await readEffect(offer) };
}

/** @param {{change: Change, previous?: Change, children: any}} props */
function Entry({ change, previous, children }) {
  const lines = previous
    ? differences(/** @type {Offer} */ (previous.definition), /** @type {Offer} */ (change.definition))
    : [];
  return html`
    <li>
      <div class="stack">
        <p><b>${TITLES[change.kind] ?? change.kind}</b> <small>${moment(change.time)}, by ${change.key_id ? `the key ${change.key_name ?? change.key_id}` : "Bundlewise"}</small></p>
        ${lines.length > 0 && html`<${Bullets} lines=${lines} />`}
        ${(!lines.length || !change.key_id) && change.detail && html`<p>${change.detail}</p>`}
      </div>
      ${children}
    </li>
  `;
}

/** @param {Shown} shown */
export function ChangesTab({ offer, mayEdit }) {
  const { before } = useQuery();
  // One more than is shown tells what the last one changed.
  const load = useLoad(
    () => get(offerPath(offer.name, "/changes", { before, limit: CHANGES_AT_A_TIME + 1 })),
    [before],
  );
  const [preview, setPreview] = useState(null);
  const action = useAction();

  const open = (change) =>
    action.run(async () => setPreview(await previewOf(change, await get(offerPath(offer.name)))));
  async function putBack() {
    const theirs = await changeOffer(preview.current, "PUT", preview.offer);
    if (!theirs) return action.run(() => html`<${Notice}>The earlier version is back.<//>`);
    setPreview(await previewOf(preview.change, theirs));
    return html`<${ChangedMeanwhile} base=${preview.current} theirs=${theirs}>Nothing was put back. The list above now allows for this.<//>`;
  }
  const entries = ({ changes }) => html`
    <ol class="entries">
      ${changes.slice(0, CHANGES_AT_A_TIME).map(
        (change, index) => html`
        <${Entry} key=${change.number} change=${change} previous=${changes[index + 1]}>
          ${mayEdit && change.kind !== "calendar" && !isSame(offer, restored(change, offer)) && html`<${Button} kind="small" onClick=${() => open(change)}>Put back this version<//>`}
        <//>
      `,
      )}
    </ol>
    ${changes.length > CHANGES_AT_A_TIME && html`<a href=${offerLink(offer.name, "changes", { before: changes.at(-2).number })}>Show older changes</a>`}
  `;
  return html`
    <${Card} title="Changes">
      <p class="quiet">
        Putting a version back restores the settings as they stood after that change. It keeps what was learned, and neither
        pauses nor resumes the offer. A live offer keeps its ramp and holdout if that version had none. The calendar stays as it is.
      </p>
      <${Outcome} of=${action} />
      <${Loaded} load=${load}>${entries}<//>
    <//>
    ${
      preview &&
      html`
      <${Dialog} title="Put back the version of ${moment(preview.change.time)}?" verb="Put back" onSubmit=${putBack} onClose=${() => setPreview(null)}>
        <${Effect} ...${preview} />
      <//>
    `
    }
  `;
}
