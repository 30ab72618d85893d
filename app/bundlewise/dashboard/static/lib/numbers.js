// Reading the numbers that people type, with a point or a comma.

import { Problem } from "./api.js";

/** `size` is one of the unit in the API's own. */
export const PLAIN = { size: 1, suffix: "" };
export const PERCENT = { size: 0.01, suffix: "%", most: 100 };
export const MINUTES = { size: 60, suffix: " minutes" };

export const rounded = (number) => Number(number.toPrecision(12));

/** Gives the number with a point and no other mark, or nothing if it is none. */
function plainly(typed) {
  const text = typed.replace(/(?<=\d)[\s'’](?=\d{3}(?!\d))/g, "").replace("−", "-");
  if (/^-?(\d+[.,]?\d*|[.,]\d+)$/.test(text)) return text.replace(",", ".");
  if (/^-?\d{1,3}(,\d{3})+(\.\d*)?$/.test(text)) return text.replaceAll(",", "");
  if (/^-?\d{1,3}(\.\d{3})+(,\d*)?$/.test(text)) return text.replaceAll(".", "").replace(",", ".");
}

/** Reads a form's values, and collects what is wrong so that all of it can be shown at once. Blanks give undefined. */
export class Reader {
  /** `digits` are the currency's decimal places. */
  constructor(digits = 2) {
    this.digits = digits;
    this.errors = [];
  }

  /** @returns {undefined} */
  refuse(field, detail) {
    this.errors.push({ field, detail });
  }

  text(field, typed, { isRequired = false } = {}) {
    const text = `${typed ?? ""}`.trim();
    return text || (isRequired ? this.refuse(field, "Fill this in.") : undefined);
  }

  /** A value that is a number already has not been typed over, and is in the API's unit. */
  number(field, typed, { unit = PLAIN, isRequired = false } = {}) {
    if (typeof typed === "number") return typed;
    const text = this.text(field, typed, { isRequired })?.replace(/\s*%$/, "");
    if (text === undefined) return undefined;
    if (/^-?[1-9]\d{0,2},\d{3}$/.test(text)) return this.#ambiguous(field, text);
    const number = Number(plainly(text));
    if (!Number.isFinite(number)) return this.refuse(field, "Write a number, such as 7 or 7.5.");
    if ("most" in unit && number > Number(unit.most))
      return this.refuse(field, `It must be at most ${unit.most}${unit.suffix}.`);
    return unit === PLAIN ? number : rounded(number * unit.size);
  }

  /** An amount stays text, so that no digit is lost. */
  amount(field, typed, { isRequired = false } = {}) {
    const text = this.text(field, typed, { isRequired });
    if (text === undefined) return undefined;
    const mark = /^[1-9]\d{0,2}([.,])\d{3}$/.exec(text)?.[1];
    if (mark === "," && this.digits === 0) return text.replace(",", "");
    if (mark && !(mark === "." && this.digits >= 3)) return this.#ambiguous(field, text);
    const amount = plainly(text);
    if (amount?.startsWith("-")) return this.refuse(field, "It must not be below 0.");
    const example = this.digits ? (141.2).toFixed(this.digits) : "14000";
    return amount ?? this.refuse(field, `Write an amount, such as ${example}.`);
  }

  #ambiguous(field, text) {
    return this.refuse(field, `${text} can be read in two ways. Write it without a separator for thousands.`);
  }

  /** Gives what was read, without its blanks, unless something was wrong. */
  finish(value) {
    if (this.errors.length) throw new Problem(this.errors);
    return JSON.parse(JSON.stringify(value));
  }
}
