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

/** What the router shows. `refresh` is called at once and then every few seconds, and `redraw` when the window's size changes. */
type View = { node: HTMLElement; refresh?: () => Promise<unknown>; redraw?: () => void; seconds?: () => number };

/** What the tabs of an offer's page share. The page keeps it current. */
type Shown = { offer: Offer; status: Status; mayEdit: boolean; reload: () => Promise<unknown> };
