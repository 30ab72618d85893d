// The record of changes, from which any earlier definition can be put back.

import { differences } from "../editor/differences.js";
import { effectOf } from "../editor/effect.js";
import { offerPath, readChanges, readOffer, send } from "../lib/api.js";
import { fill, html, whenChanged } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { bullets, button, card, confirm, messages, notice, quiet, row, stack } from "../lib/parts.js";

const CHANGES_AT_A_TIME = 50;
const TITLES = {
  created: "Created",
  edited: "Edited",
  paused: "Paused",
  resumed: "Went live",
  imported: "History imported",
  import_deleted: "Import deleted",
  voided: "Quotes voided",
  upgraded: "The record begins",
};

/** Going back never pauses or resumes an offer. @param {Change} change @param {Offer} current @returns {Offer} */
const restored = (change, current) => ({ .../** @type {Offer} */ (change.definition), paused: current.paused });

/** @param {Shown} shown @returns {View} */
export function changesTab(shown) {
  const { name } = shown.offer;
  const [entries, told] = [html("ol", { class: "entries" }), messages()];
  const older = button(
    "Show older changes",
    told.guard(() => {
      most += CHANGES_AT_A_TIME;
      return refresh();
    }),
  );
  let most = CHANGES_AT_A_TIME;

  async function putBack(change) {
    const { offer: current, etag } = await readOffer(name);
    const earlier = restored(change, current);
    confirm(
      `Put back the version of ${moment(change.time)}?`,
      await effectOf(name, earlier, current),
      "Put back",
      async () => {
        await send("PUT", offerPath(name), earlier, { "If-Match": etag }).catch((error) => {
          throw error.code === "offer_changed"
            ? new Error("The offer has just been changed. Cancel, and look at it again.")
            : error;
        });
        await shown.reload();
        told.say(notice("", "The earlier version is back."));
      },
    );
  }

  /** @param {Change} change @param {Change} previous */
  function entry(change, previous) {
    const lines = previous
      ? differences(/** @type {Offer} */ (previous.definition), /** @type {Offer} */ (change.definition))
      : [];
    const canGoBack = shown.mayEdit && differences(shown.offer, restored(change, shown.offer)).length > 0;
    return html(
      "li",
      {},
      stack(
        html(
          "p",
          {},
          html("b", {}, TITLES[change.kind] ?? change.kind),
          " ",
          html("small", {}, `${moment(change.time)}, by ${change.key_id ? `key ${change.key_id}` : "Bundlewise"}`),
        ),
        lines.length > 0 && bullets(lines),
        (!lines.length || !change.key_id) && change.detail && html("p", {}, change.detail),
      ),
      canGoBack &&
        button(
          "Put back this version",
          told.guard(() => putBack(change)),
          "small",
        ),
    );
  }

  const draw = whenChanged((changes, wanted) => {
    fill(
      entries,
      changes.slice(0, wanted).map((change, index) => entry(change, changes[index + 1])),
    );
    older.hidden = changes.length <= wanted;
  });

  async function refresh() {
    const changes = [];
    for (
      let page;
      changes.length <= most && page?.length !== 0 && changes.at(-1)?.number !== 1;
      changes.push(...page)
    ) {
      page = await readChanges(name, { limit: CHANGES_AT_A_TIME + 1, ...(page && { before: page.at(-1).number }) });
    }
    draw(changes, most);
  }

  const about = quiet(
    "Putting a version back restores the settings as they stood after that change. It keeps what was learned, and neither pauses nor resumes the offer.",
  );
  return { node: card("Changes", about, told.node, entries, row(older)), refresh };
}
