"""Take the manual's pictures by finishing the demo's month: `.venv/bin/python -m docs.images.remake`.

It uses the tests' servers, and needs Debian's chromium, fonts-noto-cjk and pngquant.
"""

import asyncio
import subprocess
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from kenshin.demo.loose_ends import MARKET_LINKED
from kenshin.demo.tour import Tour
from tests.support.clerk import confirm, overview, sign_in, upload
from tests.support.desk import chromium, console_with_sign_in
from tests.support.servers import available_servers, isolated
from tests.support.service import running

HERE = Path(__file__).parent
WIDTH, MARGIN = 1000, 12


def picture(page, name, last, first=".title"):
    """From the top of one element to the bottom of another."""
    page.set_viewport_size({"width": WIDTH, "height": 1600})
    page.mouse.move(0, 0)
    page.locator(last).first.wait_for()
    top, bottom = (page.locator(one).first.bounding_box() for one in (first, last))
    y = max(top["y"] - MARGIN, 0)
    clip = {"x": 0, "y": y, "width": WIDTH, "height": bottom["y"] + bottom["height"] + MARGIN - y}
    small = subprocess.run(["pngquant", "96", "-"], input=page.screenshot(clip=clip), capture_output=True, check=True)
    (HERE / f"{name}.png").write_bytes(small.stdout)


def before_the_work(page):
    page.goto(f"/supply-points/{MARKET_LINKED.supply_point}?lang=en")
    picture(page, "load-curve", "#curve")
    overview(page)
    picture(page, "console", "main > .tiles", first=".top")
    overview(page, "?lang=ja")
    picture(page, "work-list.ja", "main > .tiles", first=".top")


def the_month(clerk, approver, values, price):
    upload(clerk, values)
    picture(clerk, "upload.ja", ".decision")
    confirm(clerk, "送信する")

    for cause, button, name, word in (
        ("確定値の欠測", "欠測を補完", "gap.ja", "協定を登録する"),
        ("使用量が契約に対して過大", "使用量を承認", "doubt.ja", "承認する"),
    ):
        clerk.goto("/")
        clerk.get_by_role("link", name=cause).click()
        clerk.get_by_role("button", name=button).click()
        picture(clerk, name, ".decision")
        confirm(clerk, word)

    upload(clerk, price)
    clerk.get_by_role("button", name="承認を申請する").click()
    clerk.get_by_text("承認を待っています").wait_for()
    approver.goto(clerk.url)
    picture(approver, "approval.ja", ".decision")
    confirm(approver, "承認して送信する")

    clerk.goto("/dead-letters")
    clerk.get_by_role("button", name="却下").click()
    clerk.get_by_role("button", name="却下する").click()
    clerk.locator("#result").wait_for()
    overview(clerk)
    clerk.get_by_text("請求書を発行できます").wait_for()
    picture(clerk, "ready.ja", "#work", first="#work")

    clerk.goto("/charges?contract_id=factory")
    clerk.locator("tr", has_text="第2版").get_by_role("link", name="月分").click()
    picture(clerk, "statement.ja", ".statement", first=".statement")
    clerk.goto("/arrears")
    picture(clerk, "arrears.ja", "main .card", first=".chips")


def main():
    with ExitStack() as stack:
        settings = stack.enter_context(isolated(stack.enter_context(available_servers())))
        stack.enter_context(running(settings))
        tour = Tour(settings, is_live=False)
        asyncio.run(tour.show())
        files = asyncio.run(tour.leave_work(Path(stack.enter_context(TemporaryDirectory()))))
        url, browser = stack.enter_context(console_with_sign_in(settings)), stack.enter_context(chromium())
        clerk = sign_in(browser, url, "sato")
        before_the_work(clerk)
        the_month(clerk, sign_in(browser, url, "suzuki"), *files)


if __name__ == "__main__":
    main()
