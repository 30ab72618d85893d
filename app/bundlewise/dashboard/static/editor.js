// Editing an offer: keep the draft, preview it, and save it without overwriting anyone else's edit.

import { offerPath, readOffer, send } from "./api.js";
import { differences, merged } from "./differences.js";
import { fill, html } from "./dom.js";
import { effectOf } from "./effect.js";
import { withErrorsBeside } from "./fields.js";
import { offerFields, toDraft, toOffer } from "./offer-form.js";
import { bullets, button, confirm, messages, notice, offerLink, row, stack } from "./parts.js";

// Unsaved edits outlast a look at another tab. Each has the version that it started from.
const unsaved = new Map();
export const forgetDrafts = () => unsaved.clear();
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());

/** `version` is an offer and its entity tag. A new offer has no tag. */
export function editor(version, mayEdit) {
  const isNew = !version.etag;
  const id = `${isNew ? "new" : "stored"} ${version.offer.name}`;
  const [all, told] = [html("fieldset", { class: "stack", disabled: !mayEdit }), messages()];
  const discard = button("Discard changes", told.guard(async () => start(isNew ? version : await readOffer(version.offer.name))));
  let base, draft;

  function start(from, edited = null) {
    [base, draft] = [from, edited ?? toDraft(from.offer)];
    fill(all, offerFields(draft, isNew));
    setUnsaved(Boolean(edited));
  }

  function setUnsaved(isUnsaved) {
    discard.hidden = !isUnsaved;
    if (isUnsaved) unsaved.set(id, { base, draft });
    else unsaved.delete(id);
  }

  async function takeInTheirChanges(mine) {
    const theirs = await readOffer(mine.name);
    const lines = differences(base.offer, theirs.offer);
    start(theirs, toDraft(merged(base.offer, mine, theirs.offer)));
    const advice = "The form now has these changes as well as yours. Where both changed the same thing, it has yours. Preview again to save.";
    told.say(html("div", { class: "notice warn stack" }, html("b", {}, "Not saved: the offer was changed while you were editing."), bullets(lines), advice));
    told.node.scrollIntoView({ block: "center" });
  }

  async function save(offer) {
    let response;
    try {
      response = await send("PUT", offerPath(offer.name), offer, isNew ? { "If-None-Match": "*" } : { "If-Match": base.etag });
    } catch (error) {
      if (error.code === "offer_changed") return takeInTheirChanges(offer);
      throw error;
    }
    start({ offer: await response.json(), etag: response.headers.get("ETag") });
    if (isNew) location.hash = offerLink(offer.name);
    else told.say(notice("", "Saved.", "You can put the earlier version back under Changes."));
  }

  const submit = told.guard(() =>
    withErrorsBeside(all, async () => {
      const offer = toOffer(draft);
      const effect = await effectOf(offer.name, offer, isNew ? null : base.offer);
      confirm(isNew ? `Create ${offer.name}` : "Save these changes?", effect, isNew ? "Create offer" : "Save", () => save(offer));
    }),
  );
  const kept = unsaved.get(id);
  start(kept?.base ?? version, kept?.draft);
  const buttons = row(html("button", { class: "primary" }, isNew ? "Preview" : "Preview changes"), discard);
  return html("form", { class: "stack", submit, input: () => setUnsaved(true) }, kept && notice("warn", "", "This form has changes that you have not saved."), all, told.node, mayEdit && buttons);
}

/** @param {Shown} shown @returns {View} */
export function settingsTab({ offer, mayEdit }) {
  const node = stack();
  // The form is filled once. A refresh must not take away what is being typed.
  return { node, refresh: async () => node.hasChildNodes() || fill(node, editor(await readOffer(offer.name), mayEdit)) };
}
