// An offer as the form holds it. Its covariates are a list, so that their names can be edited.

export const PRODUCT_LABELS = {
  name: "Name",
  list_price: "List price",
  min_price: "Lowest price",
  max_price: "Highest price",
  cost: "Cost",
  price_step: "Price step",
  price_ending: "Price ending",
  group: "Tier group",
};
export const KINDS = {
  number: "A number",
  boolean: "Yes or no",
  category: "One of a few values",
  id: "An id, such as a route",
};
export const MECHANISMS = {
  personalized: "Decide for each customer",
  unbundled: "Never bundle",
  one_switch: "Bundle for all, once proven",
};
export const SILENCES = { no_purchase: "Count it as no purchase", ignore: "Ignore the quote" };

export const toDraft = (offer) =>
  structuredClone({
    ...offer,
    covariates: Object.entries(offer.covariates).map(([name, each]) => ({ name, ...each })),
  });

/** Finds likely mistakes that the service would accept, or could not tie to a field. */
function* slips(draft) {
  const isRepeated = (list, index) =>
    list.slice(0, index).some(({ name }) => name?.toLowerCase() === list[index].name?.toLowerCase());
  if (!/^[^./][^/]*$/.test(draft.name ?? "")) yield "offer: must start with a letter or a digit, and have no slash.";
  const code = draft.currency ?? "";
  const hasThreeDigits =
    /^[a-z]{3}$/i.test(code) &&
    new Intl.NumberFormat("en", { style: "currency", currency: code }).resolvedOptions().maximumFractionDigits === 3;
  const products = [draft.focal, ...draft.ancillaries];
  for (const [index, product] of products.entries()) {
    const place = index ? `ancillaries.${index - 1}` : "focal";
    if (product.name && isRepeated(products, index))
      yield `${place}.name: another product has this name. Choose a different one.`;
    for (const name of Object.keys(PRODUCT_LABELS).filter((each) => /price|cost/.test(each))) {
      if (!hasThreeDigits && /^[1-9]\d{0,2}\.\d{3}$/.test(product[name]))
        yield `${place}.${name}: write it without a separator for thousands.`;
    }
  }
  for (const [index, { name = "", type, values }] of draft.covariates.entries()) {
    if (isRepeated(draft.covariates, index))
      yield `covariates.${name}: another detail has this name. Choose a different one.`;
    if (type === "category" && values?.length === 1 && /[,;]/.test(values[0]))
      yield `covariates.${name}.values: put each value on a line of its own.`;
  }
}

export function check(draft) {
  const found = [...slips(draft)];
  if (found.length) throw new Error(found.join(" "));
}

export function toOffer(draft) {
  const declared = ({ type, min, max, values }) => ({
    type,
    ...(type === "number" && { min, max }),
    ...(type === "category" && { values }),
  });
  return JSON.parse(
    JSON.stringify({
      ...draft,
      covariates: Object.fromEntries(draft.covariates.map((each) => [each.name ?? "", declared(each)])),
    }),
  );
}
