// Editing an offer: keep the draft, preview it, and save it without overwriting anyone else's edit.

import { offerPath, readOffer, send } from "../lib/api.js";
import { fill, html } from "../lib/dom.js";
import { withErrorsBeside } from "../lib/fields.js";
import { bullets, button, confirm, messages, notice, offerLink, row, stack } from "../lib/parts.js";
import { differences } from "./differences.js";
import { check, toDraft, toOffer } from "./draft.js";
import { effectOf } from "./effect.js";
import { merged } from "./merging.js";
import { offerFields } from "./offer-form.js";

// Unsaved edits survive a change of tab. Each keeps the version that it started from.
const unsaved = new Map();
export const forgetDrafts = () => unsaved.clear();
addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());

/** `version` is an offer and its entity tag. A new offer has no tag. */
export function editor(version, mayEdit) {
  const isNew = !version.etag;
  const id = `${isNew ? "new" : "stored"} ${version.offer.name}`;
  const [all, told] = [html("fieldset", { class: "stack", disabled: !mayEdit }), messages()];
  const discard = button(
    "Discard changes",
    told.guard(async () => start(isNew ? version : await readOffer(version.offer.name))),
  );
  const reminder = stack();
  let base, draft;

  function start(from, edited = null) {
    [base, draft] = [from, edited ?? toDraft(from.offer)];
    fill(all, offerFields(draft, isNew));
    fill(reminder);
    setUnsaved(Boolean(edited));
  }

  function setUnsaved(isUnsaved) {
    discard.hidden = !isUnsaved;
    if (isUnsaved) unsaved.set(id, { base, draft });
    else unsaved.delete(id);
  }

  function takeInTheirChanges(theirs) {
    const [earlier, mine] = [base.offer, toOffer(draft)];
    start(theirs, merged(toDraft(earlier), toDraft(mine), toDraft(theirs.offer)));
    const [their, fitted] = [differences(earlier, theirs.offer), differences(theirs.offer, toOffer(draft))];
    const dropped = differences(earlier, mine).filter((line) => !fitted.includes(line) && !their.includes(line));
    const clashes = dropped.length > 0 && [
      html("p", {}, "These changes of yours clashed with them. Make them again if you still want them:"),
      bullets(dropped),
    ];
    const advice = html(
      "p",
      {},
      `The form now has that version, with your ${clashes ? "other " : ""}changes on top. Preview again to save.`,
    );
    told.say(
      html(
        "div",
        { class: "notice warn stack" },
        html("b", {}, "Not saved: the offer was changed while you were editing."),
        bullets(their),
        clashes,
        advice,
      ),
    );
    told.node.scrollIntoView({ block: "center" });
  }

  async function save(offer) {
    let response;
    try {
      response = await send(
        "PUT",
        offerPath(offer.name),
        offer,
        isNew ? { "If-None-Match": "*" } : { "If-Match": base.etag },
      );
    } catch (error) {
      if (error.code === "offer_changed") return takeInTheirChanges(await readOffer(offer.name));
      throw error;
    }
    start({ offer: await response.json(), etag: response.headers.get("ETag") });
    if (isNew) location.hash = offerLink(offer.name);
    else told.say(notice("", "Saved.", "You can put the earlier version back under Changes."));
  }

  const submit = told.guard(() =>
    withErrorsBeside(all, async () => {
      check(draft);
      const [offer, latest] = [toOffer(draft), isNew ? base : await readOffer(draft.name)];
      if (latest.etag !== base.etag) return takeInTheirChanges(latest);
      const effect = await effectOf(offer.name, offer, isNew ? null : base.offer);
      confirm(isNew ? `Create ${offer.name}` : "Save these changes?", effect, isNew ? "Create offer" : "Save", () =>
        save(offer),
      );
    }),
  );
  const kept = unsaved.get(id);
  start(kept?.base ?? version, kept?.draft);
  const buttons = row(html("button", { class: "primary" }, isNew ? "Preview" : "Preview changes"), discard);
  fill(reminder, kept && notice("warn", "", "This form has changes that you have not saved."));

  /** A refresh must not take away what is being typed, so only an untouched form follows the stored offer. */
  async function refresh() {
    const { etag } = base;
    const latest = await readOffer(version.offer.name);
    if (!unsaved.has(id) && base.etag === etag && latest.etag !== etag) start(latest);
  }
  return {
    node: html(
      "form",
      { class: "stack", submit, input: () => setUnsaved(true) },
      reminder,
      all,
      told.node,
      mayEdit && buttons,
    ),
    refresh,
  };
}

/** @param {Shown} shown @returns {View} */
export function settingsTab({ offer, mayEdit }) {
  const node = stack();
  let form;
  async function refresh() {
    if (form) return form.refresh();
    form = editor(await readOffer(offer.name), mayEdit);
    fill(node, form.node);
  }
  return { node, refresh };
}
