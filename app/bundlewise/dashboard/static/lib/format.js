// Numbers, amounts and lists as text.

export const LOCALE = "en-GB";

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

export const digitsOf = (amount) => (amount.split(".")[1] ?? "").length;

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

export const SIGNED = { signDisplay: "exceptZero" };

/** Keeps the amounts' decimal places. */
export const sum = (amounts) => amounts.reduce((all, each) => all + Number(each), 0).toFixed(digitsOf(amounts[0]));

export const moneyRange = ({ min_price: low, max_price: high }, currency) =>
  low === high ? money(low, currency) : `${money(low, currency)} to ${money(high, currency)}`;

export const list = (names) => new Intl.ListFormat(LOCALE).format(names);
