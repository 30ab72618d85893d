// The steps that take an offer live.

import { call, offerPath } from "../lib/api.js";
import { html } from "../lib/dom.js";
import { field, percentage, tick, withErrorsBeside } from "../lib/fields.js";
import { count, counted } from "../lib/format.js";
import { button, card, confirm, notice, offerLink, quiet, row, stack } from "../lib/parts.js";

export const safetyFields = (settings) => [
  field("Ramp, in % a day", percentage(settings, "ramp"), {
    place: "ramp",
    hint: "With 5, prices stay within 5% of list on the first live day, 10% on the second, and so on. Leave it blank for no ramp.",
  }),
  field("Holdout, in %", percentage(settings, "holdout"), {
    place: "holdout",
    hint: "These customers keep seeing your list prices, so that the lift can be measured.",
  }),
  field("Pause if learned prices lose money", tick(settings, "pause_on_loss"), {
    place: "pause_on_loss",
    hint: "It acts once the loss is more than chance explains, and needs a holdout.",
  }),
];

/** @param {Shown} shown */
export function goLive({ offer, status, reload }) {
  const settings = { ramp: offer.ramp ?? 0.05, holdout: offer.holdout || 0.1, pause_on_loss: true };
  const form = stack(
    html("p", {}, "From now on customers get learned prices, always within your bounds. You can pause at any time."),
    !status.answered &&
      notice("warn", "The storefront has not reported any outcome yet.", "Prices only improve once it does."),
    safetyFields(settings),
  );
  confirm(`Go live with ${offer.name}`, form, "Go live", async () => {
    const patch = { ...settings, ramp: settings.ramp ?? null, holdout: settings.holdout ?? 0, paused: false };
    await withErrorsBeside(form, () => call("PATCH", offerPath(offer.name), patch));
    await reload();
  });
}

/** @param {Shown} shown */
export function checklist(shown) {
  const { offer, status, mayEdit } = shown;
  const step = (isDone, title, tab, detail) =>
    html(
      "li",
      { class: isDone && "done" },
      html(
        "div",
        {},
        tab ? html("a", { href: offerLink(offer.name, tab) }, title) : title,
        quiet(isDone && "Done. ", detail),
      ),
    );
  const traffic = `${counted(status.quotes, "quote")} so far, ${count(status.answered)} with an outcome.`;
  return card(
    "Before you go live",
    html(
      "ol",
      { class: "steps" },
      step(true, "Describe what you sell", "settings", "No learned price will leave the bounds that you set."),
      step(
        status.imported > 0,
        "Import past offers",
        "history",
        status.imported
          ? `${counted(status.imported, "row")} imported.`
          : "This is optional, and gives learning a head start.",
      ),
      step(
        status.answered > 0,
        "Connect the storefront",
        "connect",
        status.quotes ? traffic : "Your developers add two calls. Until you go live, they get your list prices.",
      ),
      step(false, "Check the prices", "try", "See what a few customers would be offered."),
      step(
        false,
        "Go live with a ramp and a holdout",
        "",
        "Prices leave your list prices slowly, and the gain is measured.",
      ),
    ),
    mayEdit && row(button("Choose a ramp and a holdout…", () => goLive(shown))),
  );
}
