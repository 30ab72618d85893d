// Combines two people's edits of one draft. Where they clash, what was saved first stands.

// "320" and "320.00" are one amount, but "7" and "07" are two names.
const plain = (key, value) => (typeof value === "string" && /price|cost|^min$|^max$/.test(key) ? Number(value) : value);
const same = (one, other, key = "") =>
  JSON.stringify({ [key]: one }, plain) === JSON.stringify({ [key]: other }, plain);

/** Applies my edits of `base` to theirs, except where they conflict. */
export function merged(base, mine, theirs, key = "") {
  if (same(base, mine, key)) return theirs;
  if (same(base, theirs, key)) return mine;
  if (["ancillaries", "covariates"].includes(key)) return mergedList(base, mine, theirs);
  if (!["", "focal"].includes(key)) return theirs;
  return Object.fromEntries(
    Object.keys({ ...theirs, ...mine }).map((name) => [name, merged(base[name], mine[name], theirs[name], name)]),
  );
}

function mergedList(base, mine, theirs) {
  const named = (list, { name }) => list.find((each) => each.name === name);
  const [iRearranged, theyRearranged] = [mine, theirs].map(
    (list) =>
      !same(
        list.map(({ name }) => name),
        base.map(({ name }) => name),
      ),
  );
  const iDropTheirEdit = base.some((each) => !named(mine, each) && !same(each, named(theirs, each)));
  if (iRearranged && (theyRearranged || iDropTheirEdit)) return theirs;
  return (iRearranged ? mine : theirs).map((each) =>
    named(base, each) ? merged(named(base, each), named(mine, each), named(theirs, each)) : each,
  );
}
