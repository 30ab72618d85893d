"""Shorthands for driving the dashboard."""

import io
from datetime import datetime, timedelta

import numpy as np
import xlsxwriter
from scipy.special import expit

from tests.support.shop import ok

MARKUP = "<img src=x onerror=alert(1)>"
COLUMNS = {"Searched on": "time", "Rate shown": "room_price", "Booked?": "room_bought"}


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).click()


def open_tab(page, shop, tab, offer="flights", key=None):
    """Signs in, and opens a tab by its address, which may have a query."""
    page.add_init_script(f"sessionStorage.setItem('bundlewise-key', '{key or shop.key}')")
    page.goto(f"{shop.url}/dashboard#/offers/{offer}/{tab}")


def refresh(page):
    """Spares the wait for the next refresh: the dashboard also reads again when one comes back to its tab."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def of(page, group, label):
    return page.get_by_role("group", name=group, exact=True).get_by_label(label, exact=True)


def error_beside(control):
    return control.locator("..").locator(".error")


def tile(page, name):
    return page.locator(f".tiles dt:text-is('{name}') + dd")


def choose_file(page, content, name="history.csv"):
    file = {"name": name, "mimeType": "text/csv", "buffer": content.encode()}
    page.get_by_label("File", exact=True).set_input_files(file)


def stored(shop, name="flights"):
    return ok(shop.http.get(f"/offers/{name}"))


def expect_failed_requests(page):
    """The browser itself notes each failed request in its console."""
    page.problems[:] = [problem for problem in page.problems if "Failed to load resource" not in problem]


def hotel_workbook(rows=600):
    """Past searches as a hotel might keep them: a sheet of notes first, a title, and headers of its own."""
    file, random = io.BytesIO(), np.random.default_rng(0)
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yyyy hh:mm"}) as workbook:
        workbook.add_worksheet("Notes").write(0, 0, "Exported from the booking engine")
        sheet = workbook.add_worksheet("Searches")
        sheet.write(0, 0, "Searches in spring")
        sheet.write_row(2, 0, [*COLUMNS, "Days ahead", "Weekend"])
        for row in range(rows):
            rate, days, weekend = random.integers([85, 0, 0], [190, 120, 2]).tolist()
            booked = random.random() < expit((155 + 25 * weekend - rate) / 22)
            time = datetime(2026, 3, 1, 8) + timedelta(hours=3 * row)  # noqa: DTZ001
            sheet.write_row(3 + row, 0, [time, rate, "yes" if booked else "no", days, bool(weekend)])
    return {"name": "spring.xlsx", "mimeType": "application/octet-stream", "buffer": file.getvalue()}
