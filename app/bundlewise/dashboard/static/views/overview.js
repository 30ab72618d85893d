// All of a tenant's offers, each with its lift and alerts.

import { templateCards } from "../editor/new-offer.js";
import { call, readReport, readStatus } from "../lib/api.js";
import { fill, html, whenChanged } from "../lib/dom.js";
import { field, text } from "../lib/fields.js";
import { count, signedPercent, total } from "../lib/format.js";
import { button, card, messages, offerLink, quiet, row, stack, table } from "../lib/parts.js";
import { alertKind, alertTitle, stateBadge, verdict } from "./summary.js";

// Each offer takes two calls, so a long list comes a part at a time and is refreshed less often.
const OFFERS_AT_A_TIME = 20;
const SECONDS_AN_OFFER = 1;

/** @param {Offer} offer @param {Results} report */
function liftCell(offer, { lift }) {
  if (!lift) return html("small", {}, offer.holdout && !offer.paused ? "too early to tell" : "not measured");
  const interval = `${signedPercent(lift.low)} to ${signedPercent(lift.high)}`;
  return [html("b", { class: verdict(lift) || "unclear" }, signedPercent(lift.estimate)), html("small", {}, interval)];
}

/** @param {{offer: Offer, status: Status, report: Results}} each */
const cells = ({ offer, status, report }) => [
  html("a", { href: offerLink(offer.name) }, offer.name),
  stateBadge(offer, status),
  liftCell(offer, report),
  count(report.quotes),
  total(report.profit, report.currency),
  status.alerts.length
    ? status.alerts.map((alert) => html("p", { class: `flag ${alertKind(alert)}` }, alertTitle(alert)))
    : html("small", {}, "none"),
];

async function withFigures(offer) {
  const [status, report] = await Promise.all([readStatus(offer.name), readReport(offer.name)]);
  return { offer, status, report };
}

/** @returns {View} */
export function overview(mayEdit) {
  const [body, told, wanted] = [stack(), messages(), { name: "", most: OFFERS_AT_A_TIME }];
  const search = html(
    "form",
    { role: "search", submit: told.guard(refresh) },
    field("Find an offer by name", text(wanted, "name", { type: "search" })),
  );
  const add = html("a", { class: "button primary", href: "#/new" }, "New offer");
  const more = button(
    "Show more",
    told.guard(() => {
      wanted.most += OFFERS_AT_A_TIME;
      return refresh();
    }),
  );
  let listed = 0;

  const draw = whenChanged((rows, matching, all) => {
    search.hidden = all <= OFFERS_AT_A_TIME;
    add.hidden = !mayEdit || !all;
    if (!all) {
      const start = mayEdit
        ? [
            html(
              "p",
              {},
              "An offer is a main product and the extras that you sell with it. Start from the template that is closest to yours.",
            ),
            templateCards(),
          ]
        : quiet("Someone with an admin key can create one.");
      return fill(body, card("No offers yet", start));
    }
    const figures = rows.length
      ? table(["Offer", "State", "Lift", "Quotes", "Profit", "Alerts"], rows.map(cells), "text")
      : quiet("No offer has such a name.");
    fill(
      body,
      card("", figures),
      quiet(
        "The lift is the profit of learned prices over that of your list prices, with its 95% interval. All figures are for all time.",
      ),
      matching > rows.length && row(more),
    );
  });

  async function refresh() {
    const { offers } = await call("GET", "/offers");
    const matching = offers.filter((offer) => offer.name.toLowerCase().includes((wanted.name ?? "").toLowerCase()));
    const rows = await Promise.all(matching.slice(0, wanted.most).map(withFigures));
    listed = rows.length;
    draw(rows, matching.length, offers.length);
  }

  const node = stack(html("div", { class: "heading" }, html("h1", {}, "Offers"), add), search, told.node, body);
  return { node, refresh, seconds: () => listed * SECONDS_AN_OFFER };
}
