// Names for the API's types in the scripts' comments. `make lint` generates them from the OpenAPI description.

type Schemas = import("../../../node_modules/.cache/api.d.ts").components["schemas"];
type Offer = Schemas["Offer-Output"];
type Status = Schemas["Status"];
type Results = Schemas["Report"];
type Insights = Schemas["Insights"];
type Forecast = Schemas["Forecast"];
type Preview = Schemas["Preview"];
type EditEffect = Schemas["EditEffect"];
type StoredQuote = Schemas["StoredQuote"];
type Change = Schemas["Change"];
type Import = Schemas["Import"];
type ImportResult = Schemas["ImportResult"];
type FileColumns = Schemas["FileColumns"];
type Cause = Schemas["Cause"];
type StockList = Schemas["StockList"];
type StockOutlook = Schemas["StockOutlook"];
type Rates = Schemas["Rates"];
type StoredOrder = Schemas["StoredOrder"];
type BookingCurve = Schemas["BookingCurve"];
type Webhook = Schemas["Webhook"];
type Delivery = Schemas["Delivery"];
type Finding = Schemas["Finding"];
type Key = Schemas["Key"];

/** One of a problem's errors. Those that a form finds by itself have no code. */
type Mistake = { detail: string; field?: string; code?: string; limit?: number };

/** What the tabs of an offer's page share. `allTime` is the load of its report, and `isNew` means that it was never live. */
type Shown = {
  offer: Offer;
  status: Status;
  now: string;
  allTime: { data?: Results };
  isNew: boolean;
  liveSince?: string;
  mayEdit: boolean;
};

/** A line chart. A series with `low` and `high` has a band. With `isByPoint`, labels stand only at values of `xs`. */
type Chart = {
  title: string;
  xName: string;
  xs: number[];
  series: { name: string; values: number[]; low?: number[]; high?: number[]; isDashed?: boolean }[];
  formatX: (x: number) => string;
  formatY: (y: number) => string;
  formatTick?: (y: number) => string;
  marker?: { at: number; label: string };
  isByPoint?: boolean;
};
