"""Draws offers, edits and requests from all that the manual allows. A new feature belongs here."""

from datetime import timedelta

from tests.support.shop import NOISE

UNITS = {"EUR": 100, "JPY": 1, "KWD": 1000}
EXTRAS = {"bag": 30, "seat": 12, "plus": 25, "flex": 60, "water": 0}
COVARIATES = {
    "days_ahead": {"type": "number", "min": 0, "max": 120},
    "business": {"type": "boolean"},
    "channel": {"type": "category", "values": ["web", "app"]},
    "route": {"type": "id"},
}
PACKAGES = {
    "early": (27, "bag"),
    "pair": (37, "bag", "seat"),
    "comfort": (33, "seat", "plus"),
    "all": (59, "bag", "seat", "plus"),
}
ITEMS = {"small": 110, "large": 150, "suite": 260}
ZONES = "UTC", "Europe/Berlin", "America/New_York", "Asia/Kolkata"


def some(chance, choices, share=0.5):
    return [each for each in choices if chance.random() < share]


def offer(chance):
    is_papers = chance.random() < 0.15
    extras = ["bag"] if is_papers else some(chance, EXTRAS, 0.6)
    return {
        "currency": chance.choice(list(UNITS)),
        "focal": product(chance, "fare", 150),
        "ancillaries": [product(chance, name, EXTRAS[name]) for name in extras],
        "packages": [] if is_papers else packages(chance, extras),
        "covariates": {name: COVARIATES[name] for name in some(chance, list(COVARIATES)[: 3 if is_papers else 4])},
        "learner": {"type": "confidence", "noise": NOISE} if is_papers else {"type": "adaptive"},
        **settings(chance, is_papers),
    }


def packages(chance, extras):
    possible = [name for name, (_, *parts) in PACKAGES.items() if set(parts) <= set(extras)]
    drawn = []
    for name in some(chance, possible, chance.choice([0, 0.8, 0.8])):
        price, *parts = PACKAGES[name]
        own = chance.choice([{}, {}, {"price_step": 1}, {"min_price": price - 2, "max_price": price + 3}])
        drawn.append({"name": name, "includes": parts, "list_price": price} | own)
    return drawn


def product(chance, name, price):
    drawn = {
        "name": name,
        "list_price": price,
        "min_price": round(price * chance.choice([0.3, 0.8, 1])),
        "max_price": round(price * chance.choice([1.2, 2.5])) + 5,
        "cost": round(price * chance.choice([0, 0.2, 0.6])),
    }
    optional = [{"price_step": 1}, {"price_step": 5, "price_ending": 4}, {"tax_rate": chance.choice([0, 0.07, 0.19])}]
    optional += [{"levy": price // 10}]
    for fields in some(chance, optional, 0.25):
        drawn |= fields
    return drawn | ({"group": "tier"} if name in ("plus", "flex") else {})


def settings(chance, is_papers):
    holdout, hold = chance.choice([0, 0.3, 0.5, 0.5, 1]), chance.choice([None, None, 3600, 86_400])
    return {
        "sells_out": not is_papers and chance.random() < 0.5,
        "mechanism": chance.choice(["personalized", "personalized", "unbundled", "one_switch"]),
        "feedback_window": chance.choice([60, 1800, 86_400]),
        "unanswered": chance.choice(["no_purchase", "no_purchase", "ignore"]),
        "holdout": holdout,
        "pause_on_loss": 0 < holdout < 1 and chance.random() < 0.5,
        "tax_rate": chance.choice([0, 0.1, 0.255]),
        "ramp": chance.choice([None, None, 0.02, 0.1]),
        "packages_shown": chance.choice([None, None, 1, 2]),
        "keep_item_order": chance.random() < 0.7,
        "timezone": chance.choice(ZONES),
        "price_hold": hold,
        "public_prices": bool(hold) and chance.random() < 0.6,
    }


def edit_of_products(chance, current):
    """The body of a PUT that changes products or covariates, and leaves every setting out."""
    body = {field: current[field] for field in ("currency", "focal", "ancillaries", "covariates")}
    is_papers, name = current["learner"]["type"] == "confidence", chance.choice(list(EXTRAS))
    others = [each for each in body["ancillaries"] if each["name"] != name]
    edits = [
        {"focal": product(chance, "fare", chance.choice([120, 150, 200]))},
        {"covariates": {each: COVARIATES[each] for each in some(chance, list(COVARIATES)[: 3 if is_papers else 4])}},
        {"ancillaries": others},
        {"ancillaries": [*others, product(chance, name, EXTRAS[name])]},
    ]
    body |= chance.choice(edits[:2] if is_papers else edits)
    return body | {"packages": [] if is_papers else packages(chance, [each["name"] for each in body["ancillaries"]])}


def request(chance, offer, now):
    """The offer may be an earlier version, since a storefront hears of edits late."""
    is_papers = offer["learner"]["type"] == "confidence"
    values = {
        "days_ahead": chance.randint(0, 130),
        "business": chance.random() < 0.3,
        "channel": chance.choice(["web", "app", "fax"]),
        "route": chance.choice(["LHR-JFK", "FRA-SIN", "AMS-NRT"]),
    }
    drawn = {"covariates": {name: values[name] for name in some(chance, offer["covariates"], 0.9)}}
    if chance.random() < 0.6:
        drawn["customer"] = f"guest{chance.randrange(12)}"
    has_stock = not is_papers and chance.random() < (0.9 if offer["sells_out"] else 0.15)
    is_page, nights = not is_papers and chance.random() < 0.4, _nights(chance, now) if has_stock else []
    products = {each["name"]: _override(chance, each) for each in some(chance, offer["ancillaries"], 0.3)}
    for name in some(chance, products, 0.3 * has_stock):
        products[name]["stock"] = _stock(chance, name, nights[:1])
    for each in some(chance, offer["packages"], 0.15):
        price = round(float(each["list_price"]))
        products[each["name"]] = chance.choice([{"available": False}, {"price": price - 1}, {"discount": 0.1}])
    focal = _override(chance, offer["focal"]) if chance.random() < 0.5 else {}
    focal.pop("available", None)
    if is_page:
        focal = {field: focal[field] for field in focal.keys() & {"quantity", "discount", "tax_rate", "cost"}}
        field = "price" if chance.random() < 0.15 else "list_price"
        drawn["items"] = {name: {field: ITEMS[name]} for name in some(chance, ITEMS, 0.7) or ["small"]}
        for name in drawn["items"] if has_stock else ():
            drawn["items"][name]["stock"] = _stock(chance, name, nights)
    elif has_stock:
        focal["stock"] = _stock(chance, "fare", nights)
    return drawn | {"products": products | {"fare": focal}}


def calendar_patch(chance, rows, now):
    """Adds or changes some of the next week's stocks. `rows` has the calendar as it stands."""
    patch = {}
    for kind, usual in some(chance, ITEMS.items(), 0.8):
        for days in some(chance, range(1, 8), 0.8):
            date = (now + timedelta(days=days)).date().isoformat()
            changes = [
                {"list_price": round(usual * chance.uniform(0.8, 1.3))},
                {"capacity": chance.choice([None, 2, 30]), "left": None},
                {"left": chance.choice([None, 0, 5])},
                {"fixed_price": chance.choice([None, None, usual + 33])},
                chance.choice(
                    [{"min_price": 2 * usual, "max_price": None}, {"min_price": None, "max_price": usual // 2}]
                ),
                {"min_price": None, "max_price": None},
                {"closed": chance.random() < 0.3},
                {"min_stay": chance.choice([None, 2])},
            ]
            new = {"kind": kind, "date": date, "list_price": usual, "capacity": 30}
            own = {} if (stock_id := f"own-{kind}/{date}") in rows else new
            patch[stock_id] = own | {a: b for fields in some(chance, changes, 0.1) for a, b in fields.items()}
    return patch


def request_by_id(chance, drawn, now):
    """Makes a stay from the calendar's stocks of a request. Some of its nights may be missing there."""
    stays = {
        kind: {each: {"units": 1} for each in _stay(chance, kind, now)} for kind in some(chance, ITEMS) or ["small"]
    }
    nights = min(map(len, stays.values()))
    stays = {kind: {"stock": dict(list(stock.items())[:nights])} for kind, stock in stays.items()}
    focal = {field: value for field, value in drawn["products"]["fare"].items() if field in ("discount", "tax_rate")}
    products = {
        name: {field: value for field, value in override.items() if field != "stock"}
        for name, override in drawn["products"].items()
    }
    drawn = {field: value for field, value in drawn.items() if field != "items"}
    if len(stays) > 1:
        return drawn | {"items": stays, "products": products | {"fare": focal}}
    return drawn | {"products": products | {"fare": focal | next(iter(stays.values()))}}


def outside_order(chance, offer, now, published):
    """One version of an order that has no quote. Most are at the `published` rates, if there are any."""
    lines = {"fare": {"stock": dict.fromkeys(_stay(chance, chance.choice(list(ITEMS)), now), chance.randint(1, 2))}}
    lines |= {each["name"]: {"quantity": chance.randint(1, 4)} for each in some(chance, offer["ancillaries"], 0.3)}
    for line in lines.values():
        line["paid"] = chance.randint(0, 300)
    rates = {each["id"]: each["price"] for each in published.get("rates", ())}
    if rates.keys() >= lines["fare"]["stock"].keys() and chance.random() < 0.8:
        lines["fare"]["paid"] = round(sum(float(rates[a]) * units for a, units in lines["fare"]["stock"].items()))
        for name in lines.keys() & published["add_ons"].keys():
            lines[name]["paid"] = round(float(published["add_ons"][name]) * lines[name]["quantity"])
    return {
        "lines": lines if chance.random() < 0.8 else {},
        "fee": chance.choice([0, 9]),
        "commission": chance.choice([0, 17]),
    }


def _stay(chance, kind, now):
    first = now + timedelta(days=chance.randint(2, 5))
    return [f"own-{kind}/{(first + timedelta(days=night)).date()}" for night in range(chance.choice([1, 2, 3]))]


def order(chance, booking):
    """It may be a cancellation, or come out of turn."""
    quote, lines = booking.quote, {}
    tiers = [name for name in quote["add_ons"] if name in ("plus", "flex")]
    add_ons = [name for name in quote["add_ons"] if name not in tiers] + chance.sample(tiers, min(len(tiers), 1))
    if package := chance.choice([None, *quote.get("packages", ())]):
        parts = quote["packages"][package]
        add_ons = [package, *(a for a in add_ons if a not in parts and not (a == "flex" and "plus" in parts))]
    item = chance.choice(list(quote["items"])) if "items" in quote else None
    for key in [*filter(None, [booking.lead]), *some(chance, add_ons)] if chance.random() < 0.8 else ():
        lines[key] = {"quantity": chance.randint(1, booking.quantity(key))} if chance.random() < 0.5 else {}
        if chance.random() < 0.4:
            lines[key]["paid"] = int(chance.random() * booking.quoted(key, item, 1) / booking.unit)
    version = chance.choice([each for each in range(1, len(booking.versions) + 4) if each not in booking.versions])
    return {"version": version, "lines": lines, "fee": chance.choice([0, 0, 9])} | ({"item": item} if item else {})


def _override(chance, usual):
    price = round(float(usual["list_price"]))
    amounts = [{}, {}, {"price": price + 7}, {"min_price": price // 2 + 1, "max_price": price + 3}]
    amounts += [{"list_price": round(price * chance.uniform(0.6, 2))}] * 2 * (price > 0)
    others = [
        {"quantity": chance.randint(1, 4)},
        {"discount": chance.choice([0.15, 0.5, 1])},
        {"tax_rate": 0.05},
        {"cost": price // 3},
        {"available": False},
        {"levy": price // 20},
    ]
    return chance.choice(amounts) | {a: b for fields in some(chance, others, 0.2) for a, b in fields.items()}


def _nights(chance, now):
    first = now.replace(hour=18, minute=0, second=0, microsecond=0) + timedelta(days=chance.randint(0, 6))
    return [first + timedelta(days=night) for night in range(chance.choice([1, 1, 3]))]


def _stock(chance, kind, nights):
    return {
        f"{kind}/{night.date()}": {
            "left": chance.choice([0, 1, 3, 8, 40, 40]),
            "closes_at": night.isoformat(),
            "units": 1,
        }
        for night in nights
    }
