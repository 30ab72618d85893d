// The two calls that a storefront makes. Copy this file into yours. It needs nothing but fetch.
import type { components } from "./api.js";

type Schemas = components["schemas"];
export type QuoteRequest = Schemas["QuoteRequest"];
export type Report = Omit<Schemas["FeedbackRequest"], "quote_id">;
export type ListPrices = Pick<Schemas["Quote"], "prices" | "add_ons" | "items" | "sold_out">;
/** What to show. `quote_id` is null for list prices, of which the service knows nothing. */
export type Shown = ListPrices & Pick<Schemas["Quote"], "strategy" | "bundled"> & { quote_id: string | null };

/** The service understood the request and refused it, so sending it again would not help. */
export class RefusedError extends Error {
  constructor(readonly problem: Schemas["Problem"]) {
    super(problem.detail);
  }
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
      this.deliver({ quote_id, void: true }).catch(() => undefined);
      return { ...listPrices, quote_id: null, strategy: "unbundled", bundled: [] };
    }
  }

  /** Resolves to false if the service could not be reached. Queue the report then: it may arrive late, or twice. */
  async feedback(shown: Shown, report: Report): Promise<boolean> {
    return shown.quote_id === null || this.deliver({ ...report, quote_id: shown.quote_id });
  }

  private async deliver(message: Schemas["FeedbackRequest"]): Promise<boolean> {
    for (const waitMs of [0, 200, 800]) {
      await new Promise((resolve) => setTimeout(resolve, waitMs));
      try {
        await this.post<Schemas["Feedback"]>("/feedback", message);
        return true;
      } catch (error) {
        if (error instanceof RefusedError) throw error;
      }
    }
    return false;
  }

  private async post<Answer>(path: string, body: QuoteRequest | Schemas["FeedbackRequest"]): Promise<Answer> {
    const response = await fetch(this.url + path, {
      method: "POST",
      headers: { Authorization: `Bearer ${this.key}`, "Content-Type": "application/json" },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(this.timeoutMs), // it covers reading the body too
    });
    if (response.ok) return (await response.json()) as Answer;
    // An error page from a proxy is an outage, whatever its status.
    const isOurs = response.headers.get("content-type") === "application/problem+json";
    if (isOurs && response.status < 500 && response.status !== 429) {
      throw new RefusedError((await response.json()) as Schemas["Problem"]);
    }
    throw new Error(`HTTP ${response.status}`);
  }
}
