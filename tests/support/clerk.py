"""A clerk at the Japanese console, in a browser with scripts off."""

import re

from playwright.sync_api import expect

PATIENCE = 90_000


def sign_in(browser, url, name):
    context = browser.new_context(base_url=url, locale="ja-JP", java_script_enabled=False, accept_downloads=True)
    context.route(lambda address: not re.match(r"http://(127\.0\.0\.1|localhost):", address), lambda one: one.abort())
    page = context.new_page()
    page.set_default_timeout(PATIENCE)
    page.goto("/")
    page.get_by_role("link", name="ログイン").click()
    page.get_by_role("button", name=name, exact=True).first.click()
    expect(page.locator(".visitor")).to_contain_text(f"{name}@example.com", timeout=PATIENCE)
    return page


def overview(page, query=""):
    """Once it has counted the month."""
    page.goto(f"/{query}")
    while page.locator("#counting").count():
        page.reload()


def upload(page, *paths):
    page.goto("/")
    page.get_by_role("link", name="ファイルを取り込む").first.click()
    page.locator("[type=file]").set_input_files(paths)
    page.get_by_role("button", name="読み取って試算する").click()
    page.locator(".decision").wait_for()
    page.reload()


def confirm(page, button):
    page.get_by_role("button", name=button, exact=True).click()
    page.locator("#settled").wait_for()
