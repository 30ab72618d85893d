"""Editing an offer, alone and beside a colleague."""

import pytest
from playwright.sync_api import expect

from bundlewise.db import tables
from tests.support.browser import error_beside, expect_failed_requests, follow, of, open_tab, press, refresh, stored
from tests.support.shop import CONFIDENCE, OFFER, SEAT, refused


@pytest.fixture
def shop(sqlite_shop):
    return sqlite_shop


def test_errors_stand_beside_their_fields_and_a_taken_name_overwrites_nothing(page, shop):
    shop.quote()
    before = stored(shop)
    open_tab(page, shop, "results")
    follow(page, "All offers")
    follow(page, "New offer")
    page.get_by_role("link", name="Airline").click()
    name = page.get_by_label("Offer name")
    page.get_by_label("Currency").fill("USD")
    for control, wrong, right, message in [
        (name, " ", "flights", "must start with a letter"),
        (name, "flights", "flights 2", "There is one of this name already"),
        (of(page, "extra 3", "Lowest price"), "99", "12", "This must not be above the highest price"),
        (of(page, "main product", "List price"), "141,2,0", "141,20", "Write an amount, such as 141.20."),
        (of(page, "detail 1", "Usually up to"), "soon", "90", "Write a number"),
        (of(page, "detail 3", "Name"), "route", "channel", "Another detail has this name"),
        (of(page, "main product", "Cost"), "2.000", "20", "without a separator"),
        (of(page, "extra 2", "Name"), "Bag", "seat", "Another product has this name"),
        (of(page, "detail 3", "Values, one on each line"), "web, app", "web\napp", "a line of its own"),
        (page.get_by_label("Minutes to decide"), "999999", "30", "It must be at most 527,040 minutes."),
        (page.get_by_label("Tax, in %", exact=True), "120", "7,7", "It must be at most 100%."),
        (page.get_by_label("Currency"), "Euro", "JPY", "not a current ISO 4217 currency"),
        (of(page, "main product", "List price"), "many", "150", "Write an amount, such as 14000."),
    ]:
        control.fill(wrong)
        press(page, "Preview")
        expect(control).to_have_attribute("aria-invalid", "true")
        expect(error_beside(control)).to_contain_text(message)
        expect(control).to_be_focused()
        control.fill(right)
    press(page, "Preview")
    press(page, "Create offer")
    expect(page.locator("#state")).to_contain_text("Paused")
    assert stored(shop, "flights 2")["tax_rate"] == 0.077
    assert stored(shop) == before
    expect_failed_requests(page)


def test_two_people_who_edit_at_once_keep_both_edits(page, shop):
    open_tab(page, shop, "settings")
    of(page, "extra 1", "Cost").fill("6")
    page.get_by_label("Holdout").fill("7.7")
    of(page, "extra 1", "Highest price").fill("90")
    press(page, "Preview changes")
    expect(page.get_by_role("dialog")).to_be_visible()
    theirs = shop.put(ancillaries=[SEAT, OFFER["ancillaries"][0] | {"max_price": 80}], paused=True)
    press(page, "Save")
    expect(page.locator(".notice.warn")).to_contain_text("Highest price of bag: 90 → 80")
    assert stored(shop) == theirs

    press(page, "Preview changes")
    expect(page.get_by_role("dialog").get_by_role("listitem")).to_have_text(
        ["Cost of bag: 4 → 6", "Holdout: 0% → 7.7%"]
    )
    press(page, "Save")
    expect(page.get_by_text("Saved.")).to_be_visible()
    seat, bag = theirs["ancillaries"]
    assert stored(shop) == theirs | {"holdout": 0.077, "ancillaries": [seat, bag | {"cost": "6.00"}]}
    expect_failed_requests(page)


def test_an_edit_that_clashes_with_a_saved_one_is_listed_and_not_kept(page, shop):
    open_tab(page, shop, "settings")
    of(page, "extra 1", "Name").fill("luggage")
    of(page, "main product", "Cost").fill("20")
    theirs = shop.put(ancillaries=[OFFER["ancillaries"][0] | {"cost": 9}])
    press(page, "Preview changes")
    expect(page.locator(".notice.warn")).to_contain_text("Make them again if you still want them:Extra bag: removed")
    press(page, "Preview changes")
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    assert stored(shop) == theirs | {"focal": theirs["focal"] | {"cost": "20.00"}}
    shop.patch(holdout=0.25)
    refresh(page)
    expect(page.get_by_label("Holdout")).to_have_value("25")


def test_an_edit_outlasts_another_tab_and_a_reload_and_keeps_what_the_form_does_not_show(page, shop):
    before = shop.put(learner=CONFIDENCE, holdout=1 / 3, feedback_window=100)
    open_tab(page, shop, "settings")
    page.get_by_label("Tax, in %", exact=True).fill("19")
    follow(page, "Changes")
    expect(page.get_by_text("Created")).to_be_visible()
    follow(page, "Settings")
    page.reload()
    expect(page.get_by_text("changes that you have not saved")).to_be_visible()
    press(page, "Preview changes")
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    assert stored(shop) == before | {"tax_rate": 0.19}


def test_a_new_row_takes_the_cursor(page, shop):
    open_tab(page, shop, "settings")
    for button, first, last, name in (
        ("a detail", "detail 1", "detail 4", "days_ahead"),
        ("an extra", "extra 1", "extra 2", "bag"),
    ):
        press(page, f"Add {button}")
        expect(of(page, last, "Name")).to_be_focused()
        page.keyboard.type("new")
        expect(of(page, last, "Name")).to_have_value("new")
        expect(of(page, first, "Name")).to_have_value(name)


def test_two_people_who_each_add_a_detail_keep_both(page, shop):
    open_tab(page, shop, "settings")
    press(page, "Add a detail")
    of(page, "detail 4", "Name").fill("member")
    of(page, "detail 4", "Kind").select_option("boolean")
    of(page, "detail 1", "Usually up to").fill("90")
    shop.put(covariates=OFFER["covariates"] | {"route": {"type": "id"}})
    press(page, "Preview changes")
    expect(page.locator(".notice.warn li")).to_have_text(["Detail route: added (an id, such as a route)"])
    press(page, "Preview changes")
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    covariates = stored(shop)["covariates"]
    assert (list(covariates)[3:], covariates["days_ahead"]["max"]) == (["route", "member"], 90)


def test_an_edit_whose_answer_is_lost_is_called_saved_until_the_next_is_typed(page, shop):
    def lose_the_answer(route):
        if route.request.method != "PUT":
            return route.continue_()
        route.fetch()
        return route.abort()

    open_tab(page, shop, "settings")
    page.route("**/offers/flights", lose_the_answer)
    press(page, "Add an extra")
    for label, text in {"Name": "seat", "List price": "7,7", "Lowest price": "3", "Highest price": "20"}.items():
        of(page, "extra 2", label).fill(text)
    press(page, "Preview changes")
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    assert stored(shop)["ancillaries"][1]["list_price"] == "7.70"
    of(page, "main product", "Cost").fill("1")
    expect(page.get_by_text("Saved.", exact=True)).to_be_hidden()
    expect_failed_requests(page)


def test_going_live_does_not_overwrite_a_colleagues_safeguards(page, sqlite_service):
    shop = sqlite_service.new_shop()
    shop.put(paused=True)
    open_tab(page, shop, "results")
    press(page, "Go live…")
    shop.patch(ramp=0.02, holdout=0.3)
    press(page, "Go live")
    expect(page.get_by_role("dialog")).to_contain_text("Holdout: 0% → 30%")
    assert stored(shop)["paused"]
    press(page, "Go live")
    expect(page.locator("#state")).to_have_text("Live, within 2% of list prices")
    assert stored(shop)["holdout"] == 0.3


def test_putting_a_version_back_warns_of_a_lost_detail_and_keeps_the_safeguards(page, shop, look_over):
    shop.put(covariates=OFFER["covariates"] | {"route": {"type": "id"}}, ramp=0.05, holdout=0.1, pause_on_loss=True)
    open_tab(page, shop, "changes")
    press(page, "Put back this version")
    expect(page.locator("dialog .bad")).to_contain_text("Prices will ignore route")
    look_over()
    press(page, "Put back")
    expect(page.get_by_text("The earlier version is back.")).to_be_visible()
    offer = stored(shop)
    assert [offer["ramp"], offer["holdout"], offer["pause_on_loss"], "route" in offer["covariates"]] == [
        0.05,
        0.1,
        True,
        False,
    ]

    follow(page, "Settings")
    page.get_by_label("Ramp").fill("")
    press(page, "Preview changes")
    expect(page.locator("dialog .bad")).to_contain_text("The ramp ends.")


def test_what_is_turned_off_in_the_form_is_off_once_saved(page, shop):
    plain = stored(shop)
    shop.patch(sells_out=True, ramp=0.05, holdout=0.1, pause_on_loss=True, tax_rate=0.2)
    shop.patch(public_prices=True, price_hold=3600)
    open_tab(page, shop, "settings")
    page.get_by_label("Can it sell out?").select_option("no")
    page.get_by_label("Must everyone see the same price?").select_option("No, they may differ")
    page.get_by_label("Hold prices for").select_option("Do not hold them")
    for label in ("Ramp, in % a day", "Holdout, in %", "Tax, in %"):
        page.get_by_label(label, exact=True).fill("")
    page.get_by_label("Pause if learned prices lose money").uncheck()
    press(page, "Preview changes")
    for words in ("Can sell out: yes → no", "busy dates will sell too cheaply"):
        expect(page.get_by_role("dialog")).to_contain_text(words)
    press(page, "Save")
    expect(page.get_by_text("Saved.", exact=True)).to_be_visible()
    assert stored(shop) == plain


def test_a_first_version_from_an_earlier_release_is_put_back_whole_and_resumes_with_safeguards(page, sqlite_service):
    shop, changes = sqlite_service.new_shop(), tables.changes
    first = shop.put(name="old", feedback_window=1234)
    newer = ("name", "warnings", "public_prices", "price_hold", "timezone", "ramp", "pause_on_loss")
    older = {name: value for name, value in first.items() if name not in newer}
    with sqlite_service.database.write() as connection:
        is_first = changes.c.definition["feedback_window"].as_float() == 1234
        assert connection.execute(changes.update().where(is_first).values(definition=older)).rowcount == 1
    shop.put(name="old", ramp=0.02, holdout=0.2, pause_on_loss=True, public_prices=True, price_hold=3600)
    open_tab(page, shop, "changes", "old")
    press(page, "Pause pricing")
    expect(page.locator("#state")).to_contain_text("Paused")
    page.get_by_role("button", name="Put back this version").last.click()
    press(page, "Put back")
    expect(page.get_by_text("The earlier version is back.")).to_be_visible()
    assert stored(shop, "old") == first | {"paused": True}

    press(page, "Resume pricing…")
    page.get_by_label("Ramp").fill("")
    expect(page.locator("dialog .bad")).to_contain_text("There is no ramp.")
    assert stored(shop, "old")["paused"]
    press(page, "Go live")
    expect(page.locator("#state")).to_have_text("Live")
    assert stored(shop, "old") == first | {"holdout": 0.1, "pause_on_loss": True}


def test_an_offer_is_deleted_once_its_name_is_typed(page, shop, look_over):
    open_tab(page, shop, "settings")
    press(page, "Delete offer…")
    press(page, "Delete offer")
    expect(error_beside(page.get_by_label("The offer's name"))).to_have_text("Type flights to confirm.")
    look_over()
    page.keyboard.type("flights")
    press(page, "Delete offer")
    expect(page.get_by_role("heading", name="No offers yet")).to_be_visible()
    refused(shop.http.get("/offers/flights"), 404)
    expect_failed_requests(page)
