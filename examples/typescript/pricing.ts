// The three calls that a storefront makes. Copy this file into yours. It needs nothing but fetch.
import type { components } from "./api.js";

type Schemas = components["schemas"];
export type QuoteRequest = Schemas["QuoteRequest"];
export type Report = Omit<Schemas["FeedbackRequest"], "quote_id">;
export type Order = Schemas["OrderRequest"];
export type ListPrices = Pick<Schemas["Quote"], "prices" | "add_ons" | "items" | "sold_out">;
/** What to show. `quote_id` is null for list prices, of which the service knows nothing. */
export type Shown = ListPrices & Pick<Schemas["Quote"], "strategy" | "bundled"> & { quote_id: string | null };
type Body = QuoteRequest | Schemas["FeedbackRequest"] | Schemas["OrderBatch"];

/** The service understood the request and refused it, so sending it again would not help. */
export class RefusedError extends Error {
  constructor(readonly problem: Schemas["Problem"]) {
    super(problem.detail);
  }
}

function errorOf(problem: Schemas["Problem"]): Error {
  const isTemporary = problem.status >= 500 || problem.status === 429;
  return isTemporary ? new Error(`HTTP ${problem.status}`) : new RefusedError(problem);
}

export class Pricing {
  constructor(
    private readonly url: string,
    private readonly key: string,
    private readonly timeoutMs = 500,
  ) {}

  /** Answers within the time-out. `listPrices` are this customer's totals, with the main product first. */
  async quote(request: QuoteRequest, listPrices: ListPrices): Promise<Shown> {
    const quote_id = request.quote_id ?? crypto.randomUUID();
    try {
      return await this.post<Schemas["Quote"]>("/quote", { ...request, quote_id });
    } catch (error) {
      if (error instanceof RefusedError) throw error;
      console.warn(`Showing list prices: ${String(error)}`);
      // The quote may have been stored. No one saw it, so it must not count as a refusal.
      this.deliver(() => this.post("/feedback", { quote_id, void: true })).catch(() => undefined);
      return { ...listPrices, quote_id: null, strategy: "unbundled", bundled: [] };
    }
  }

  /** Resolves to false if the service could not be reached. Queue the report then: it may arrive late, or twice. */
  async feedback({ quote_id }: Shown, report: Report): Promise<boolean> {
    return quote_id === null || this.deliver(() => this.post("/feedback", { ...report, quote_id }));
  }

  /** For a sale at list prices, which has no quote to report on. Resolves as `feedback` does. */
  async order(order: Order): Promise<boolean> {
    return this.deliver(async () => {
      const { results } = await this.post<Schemas["OrderResults"]>("/orders", { orders: [order] });
      for (const result of results) if ("error" in result) throw errorOf(result.error);
    });
  }

  private async deliver(send: () => Promise<unknown>): Promise<boolean> {
    for (const waitMs of [0, 200, 800]) {
      await new Promise((resolve) => setTimeout(resolve, waitMs));
      try {
        await send();
        return true;
      } catch (error) {
        if (error instanceof RefusedError) throw error;
      }
    }
    return false;
  }

  private async post<Answer>(path: string, body: Body): Promise<Answer> {
    const response = await fetch(this.url + path, {
      method: "POST",
      headers: { Authorization: `Bearer ${this.key}`, "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(this.timeoutMs), // it covers reading the body too
    });
    if (response.ok) return (await response.json()) as Answer;
    // An error page from a proxy is an outage, whatever its status.
    const isOurs = response.headers.get("content-type") === "application/problem+json";
    throw isOurs ? errorOf((await response.json()) as Schemas["Problem"]) : new Error(`HTTP ${response.status}`);
  }
}
