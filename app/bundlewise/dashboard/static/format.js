const LOCALE = "en-GB";

export const count = (number) => number.toLocaleString(LOCALE);

export const percent = (share, digits = 1) =>
  share === null ? "–" : `${(100 * share).toFixed(digits).replace("-", "−")}%`;

export const money = (amount, currency, options = {}) =>
  new Intl.NumberFormat(LOCALE, { style: "currency", currency, currencyDisplay: "narrowSymbol", ...options })
    .format(amount)
    .replace("-", "−");

export const shortMoney = (amount, currency) =>
  money(amount, currency, { notation: "compact", maximumSignificantDigits: 3 });

export const moment = (time) => new Date(time).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });

/** A time, as precise as periods of this length call for. */
export function clock(time, periodSeconds) {
  const date = { day: "numeric", month: "short" };
  if (periodSeconds >= 86400) return new Date(time).toLocaleDateString(LOCALE, { ...date, timeZone: "UTC" });
  const extra = periodSeconds >= 3600 ? date : periodSeconds < 60 ? { second: "2-digit" } : {};
  return new Date(time).toLocaleString(LOCALE, { hour: "2-digit", minute: "2-digit", ...extra });
}

export const list = (names) => new Intl.ListFormat(LOCALE).format(names);
