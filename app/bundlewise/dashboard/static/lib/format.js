const LOCALE = "en-GB";

export const count = (number) => number.toLocaleString(LOCALE);

export const counted = (number, thing) => `${count(number)} ${thing}${number === 1 ? "" : "s"}`;

export const percent = (share, digits = 1) =>
  share === null ? "–" : `${(100 * share).toFixed(digits).replace("-", "−")}%`;

// The word joiner keeps a line from breaking after the sign.
export function signedPercent(share, digits = 1) {
  const size = percent(Math.abs(share), digits);
  return parseFloat(size) ? `${share < 0 ? "−" : "+"}\u2060${size}` : size;
}

/** Omits trailing zeros. */
export const plainPercent = (share) => `${+(100 * share).toFixed(4)}%`;

const digitsOf = (amount) => (amount.split(".")[1] ?? "").length;

/** An amount from the API is text, and keeps its digits. A browser would round some currencies to whole units. */
export function money(amount, currency, options = {}) {
  const digits =
    typeof amount === "string" && !("notation" in options) ? { minimumFractionDigits: digitsOf(amount) } : {};
  return new Intl.NumberFormat(LOCALE, {
    style: "currency",
    currency,
    currencyDisplay: "narrowSymbol",
    ...digits,
    ...options,
  })
    .format(amount)
    .replace("-", "−");
}

export const shortMoney = (amount, currency) =>
  money(amount, currency, { notation: "compact", maximumSignificantDigits: 3 });

export const total = (amount, currency) =>
  money(amount, currency, Math.abs(amount) >= 1e5 ? { notation: "compact", maximumSignificantDigits: 4 } : {});

/** Keeps the amounts' decimal places. */
export const sum = (amounts) => amounts.reduce((all, each) => all + Number(each), 0).toFixed(digitsOf(amounts[0]));

export const moneyRange = ({ min_price: low, max_price: high }, currency) =>
  low === high ? money(low, currency) : `${money(low, currency)} to ${money(high, currency)}`;

export const moment = (time) => new Date(time).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });

/** Formats a time to suit the period's length. */
export function clock(time, periodSeconds) {
  const [day, minute] = /** @type {const} */ ([
    { day: "numeric", month: "short" },
    { hour: "2-digit", minute: "2-digit" },
  ]);
  if (periodSeconds >= 86400) return new Date(time).toLocaleString(LOCALE, day);
  if (periodSeconds >= 3600) return new Date(time).toLocaleString(LOCALE, { ...day, ...minute });
  return new Date(time).toLocaleString(LOCALE, { ...minute, second: periodSeconds < 60 ? "2-digit" : undefined });
}

export const list = (names) => new Intl.ListFormat(LOCALE).format(names);
