// The forms that create and edit an offer: type, preview, save.

import { Button, Dialog, Form } from "../lib/actions.js";
import { go, offerLink } from "../lib/address.js";
import { get, offerPath, Problem } from "../lib/api.js";
import { binding } from "../lib/fields.js";
import { reloadAll } from "../lib/loading.js";
import { Notice } from "../lib/parts.js";
import { html, useLayoutEffect, useRef, useState } from "../lib/view.js";
import { isSame } from "./differences.js";
import { toDraft, toOffer } from "./draft.js";
import { Effect, readEffect } from "./effect.js";
import { merge } from "./merging.js";
import { OfferFields } from "./offer-form.js";
import { ChangedMeanwhile, changeOffer, createOffer } from "./saving.js";

const SAVED = html`<${Notice} title="Saved.">You can put the earlier version back under Changes.<//>`;

/**
 * An untouched form follows `offer`. Once it is edited, it holds the draft and the version that it started from.
 * These are too long for the address, so the browser's tab keeps them through a reload or a look at another screen.
 */
function useDraft(id, offer) {
  const name = `bundlewise-draft ${id}`;
  const [edit, setEdit] = useState(() => JSON.parse(sessionStorage.getItem(name)));
  const restored = useRef(edit);
  function keep(next) {
    if (next) sessionStorage.setItem(name, JSON.stringify(next));
    else sessionStorage.removeItem(name);
    restored.current &&= next;
    setEdit(next);
  }
  const { base, draft } = edit ?? { base: offer, draft: toDraft(offer) };
  return {
    base,
    draft,
    keep,
    reminder: restored.current && html`<${Notice} kind="warn">This form has changes that you have not saved.<//>`,
    discard: edit && html`<${Button} onClick=${() => keep(null)}>Discard changes<//>`,
  };
}

/** @param {{id: string, template: Offer}} props */
export function NewOfferForm({ id, template }) {
  const { base, draft, keep, reminder, discard } = useDraft(`new ${id}`, template);
  const [preview, setPreview] = useState(null);

  async function check() {
    const offer = toOffer(draft);
    const { offers } = await get("/offers");
    if (offers.some(({ name }) => name === offer.name))
      throw new Problem([{ field: "offer", detail: "There is one of this name already. Choose another." }]);
    setPreview({ offer, effect: await readEffect(offer) });
  }
  async function create() {
    await createOffer(preview.offer);
    keep(null);
    go(offerLink(preview.offer.name));
  }
  return html`
    <${Form} verb="Preview" onSubmit=${check} buttons=${discard}>
      ${reminder}
      <${OfferFields} at=${binding(draft, (next) => keep({ base, draft: next }))} isNew />
    <//>
    ${
      preview &&
      html`
      <${Dialog} title="Create ${preview.offer.name}" verb="Create offer" onSubmit=${create} onClose=${() => setPreview(null)}>
        <${Effect} ...${preview} />
      <//>
    `
    }
  `;
}

/** @param {Shown} shown */
export function SettingsForm({ offer: stored, mayEdit }) {
  const { base, draft, keep, reminder, discard } = useDraft(`stored ${stored.name}`, stored);
  const [preview, setPreview] = useState(null);
  const [note, setNote] = useState(null);
  const noteNode = useRef();
  useLayoutEffect(() => void (note && noteNode.current.scrollIntoView({ block: "center" })), [note]);

  /** Ends an edit, or carries it over to the version that someone else has saved. */
  function settle(current, mine, theirs) {
    if (!theirs || isSame(theirs, mine)) {
      keep(null);
      return setNote(SAVED);
    }
    const { offer, clashes } = merge(current, mine, theirs);
    keep({ base: theirs, draft: toDraft(offer) });
    setNote(html`
      <${ChangedMeanwhile} base=${current} theirs=${theirs} clashes=${clashes}>
        The form now has that version, with your other changes on top. They are not saved yet: preview again.
      <//>
    `);
  }
  async function check() {
    setNote(null);
    const [offer, latest] = [toOffer(draft, base), await get(offerPath(stored.name))];
    if (isSame(base, latest)) return setPreview({ offer, current: base, effect: await readEffect(offer) });
    await reloadAll();
    settle(base, offer, latest);
  }
  const save = async ({ current, offer }) => settle(current, offer, await changeOffer(current, "PUT", offer));
  const at = binding(draft, (next) => {
    setNote(null);
    keep({ base, draft: next });
  });
  return html`
    <${Form} verb=${mayEdit && "Preview changes"} onSubmit=${check} buttons=${discard}>
      ${reminder}
      <fieldset class="stack" disabled=${!mayEdit}><${OfferFields} at=${at} /></fieldset>
      <div ref=${noteNode} role="status">${note}</div>
    <//>
    ${
      preview &&
      html`
      <${Dialog} title="Save these changes?" verb="Save" onSubmit=${() => save(preview)} onClose=${() => setPreview(null)}>
        <${Effect} ...${preview} />
      <//>
    `
    }
  `;
}
