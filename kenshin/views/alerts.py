"""Alerts as a table."""

from collections.abc import Iterable

from kenshin.terminal.output import print_table
from rating.results import Alert
from rating.timeline import JST


def print_alerts(alerts: Iterable[Alert]) -> None:
    rows = [
        [f"{a.at.astimezone(JST):%Y-%m-%d %H:%M}", a.contract_id or a.supply_point, a.kind, a.cost_yen, a.message_en]
        for a in alerts
    ]
    if rows:
        print_table(["At", "Contract", "Kind", "Yen>", "What happened"], rows)
    else:
        print("No alerts.")
