// Times and days as text. A day is written 2027-03-13, and belongs to no time zone.

import { LOCALE } from "./format.js";

export const DAY = 86_400_000;

/** In the browser's own zone. */
export const moment = (time) => new Date(time).toLocaleString(LOCALE, { dateStyle: "medium", timeStyle: "short" });

export function dayOf(time, timeZone) {
  const format = new Intl.DateTimeFormat(LOCALE, { timeZone, year: "numeric", month: "2-digit", day: "2-digit" });
  const { year, month, day } = Object.fromEntries(format.formatToParts(new Date(time)).map((p) => [p.type, p.value]));
  return `${year}-${month}-${day}`;
}

export const isDay = (text) => /^[12]\d{3}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text));
export const addDays = (day, days) => new Date(Date.parse(day) + days * DAY).toISOString().slice(0, 10);
export const daysBetween = (from, to) => Math.round((Date.parse(to) - Date.parse(from)) / DAY);
export const daysFrom = (from, to) =>
  Array.from({ length: daysBetween(from, to) + 1 }, (_, days) => addDays(from, days));

/** Monday is 0. */
export const weekdayOf = (day) => (new Date(day).getUTCDay() + 6) % 7;

/** A month is written 2027-03. */
export const lastDayOf = (month) => addDays(`${addDays(`${month}-01`, 31).slice(0, 7)}-01`, -1);

/** @param {Intl.DateTimeFormatOptions} parts */
export const dayName = (day, parts = { weekday: "short", day: "numeric", month: "short", year: "numeric" }) =>
  new Date(day).toLocaleDateString(LOCALE, { timeZone: "UTC", ...parts });

/** Names a report's period to suit its length, in the zone where the report's days begin. */
export function periodName(time, seconds, timeZone) {
  const day = seconds >= 3600 && { day: "numeric", month: "short" };
  const minute = seconds < 86400 && {
    hour: "2-digit",
    minute: "2-digit",
    second: seconds < 60 ? "2-digit" : undefined,
  };
  return new Date(time).toLocaleString(LOCALE, /** @type {object} */ ({ timeZone, ...day, ...minute }));
}
