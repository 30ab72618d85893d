// Combines two people's edits of one offer. Where they clash, what was saved first stands.

import { differences, packagesOf } from "./differences.js";

// "320" and "320.00" are one amount, but "7" and "07" are two names.
const plain = (key, value) =>
  typeof value === "string" && /price|cost|levy/.test(key) ? Number(value) : (value ?? undefined);
const same = (one, other, key = "") =>
  JSON.stringify({ [key]: one }, plain) === JSON.stringify({ [key]: other }, plain);

const either = (base, mine, theirs, key) => (same(base, theirs, key) && !same(base, mine, key) ? mine : theirs);

/** @returns {any} */
function fieldByField(base, mine, theirs) {
  const names = Object.keys({ ...theirs, ...mine });
  return Object.fromEntries(names.map((name) => [name, either(base[name], mine[name], theirs[name], name)]));
}

/** Merges three Maps of entries by their names. */
function entryByEntry(base, mine, theirs, combine) {
  const merged = new Map();
  // If they edited an entry that I removed, one that I added may be the same entry renamed, and must not double it.
  const mayDouble = [...base].some(
    ([name, entry]) => !mine.has(name) && theirs.has(name) && !same(entry, theirs.get(name)),
  );
  for (const name of new Set([...theirs.keys(), ...(mayDouble ? [] : mine.keys())])) {
    const versions = [base, mine, theirs].map((each) => each.get(name));
    const entry = (versions.every(Boolean) ? combine : either)(...versions);
    if (entry) merged.set(name, entry);
  }
  return merged;
}

/** Applies my edits of `base` to their version, and lists those that it had to leave out. */
export function merge(base, mine, theirs) {
  const all = [base, mine, theirs];
  const [extras, packages, details] = [
    all.map((offer) => new Map(offer.ancillaries.map((each) => [each.name, each]))),
    all.map(packagesOf),
    all.map((offer) => new Map(Object.entries(offer.covariates))),
  ];
  /** @type {Offer} */
  const offer = {
    ...fieldByField(base, mine, theirs),
    focal: fieldByField(base.focal, mine.focal, theirs.focal),
    ancillaries: [...entryByEntry(extras[0], extras[1], extras[2], fieldByField).values()],
    packages: [...entryByEntry(packages[0], packages[1], packages[2], fieldByField).values()],
    covariates: Object.fromEntries(entryByEntry(details[0], details[1], details[2], either)),
  };
  const kept = differences(base, offer);
  return { offer, clashes: differences(base, mine).filter((line) => !kept.includes(line)) };
}
