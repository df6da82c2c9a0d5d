"""The columns of tables with an event in each row: their headings, and what their cells may say."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from producers.files.opening.sheets import Row

Kind = Literal[
    "text", "point", "date", "month", "instant", "number", "whole", "flag", "word", "numbers", "months", "hours", "days"
]


class Column(NamedTuple):
    """`field` is the event's, with a dot inside a part, as in `basic.yen` or `bands.1.yen`.

    The first of `japanese` is the template's heading.
    """

    field: str
    kind: Kind
    japanese: tuple[str, ...]
    example: str = ""
    required: bool = False
    words: Mapping[str, str] = {}
    also: tuple[str, ...] = ()

    @property
    def english(self) -> str:
        return self.field.replace(".", "_")

    @property
    def in_template(self) -> bool:
        """Of the numbered parts, a template shows only the first few."""
        part, *rest = self.field.split(".")
        return part not in _IN_TEMPLATE or int(rest[0]) <= _IN_TEMPLATE[part]


EXAMPLE_POINT = "03-0000-0000-0000-0000-0001"
"""With hyphens, a spreadsheet leaves it alone."""

_POINT = Column(
    "supply_point",
    "point",
    ("供給地点特定番号", "供給地点番号", "供給地点"),
    EXAMPLE_POINT,
    required=True,
)
_CONTRACT_ID = Column("contract_id", "text", ("契約番号", "契約ID"), "C-0001", required=True, also=("contract",))
_EVERY_TABLE = (Column("issued_at", "instant", ("発行日時",)), Column("withdrawn", "flag", ("取消", "取り消し")))

_PAYMENT_METHODS = {"振込": "transfer", "振り込み": "transfer", "銀行振込": "transfer", "口座振替": "debit"}
_WIRINGS = {"単相2線式100v": "1p2w100", "単相2線式200v": "1p2w200", "単相3線式": "1p3w", "三相3線式": "3p3w"}
_DELAYED_BY = {"需要家": "customer", "お客さま": "customer", "小売": "retailer", "当社": "retailer", "その他": "other"}
_OUTAGE_KINDS = {"停電": "interruption", "中止": "interruption", "制限": "restriction", "使用制限": "restriction"}
_BASIC_UNITS = {"契約": "contract", "10アンペア": "10A", "キロボルトアンペア": "kVA", "キロワット": "kW"}
_EXTRA_UNITS = {"契約": "contract", "キロワット": "kW", "キロワット時": "kWh", "30分": "half_hour"}
_FUEL = {"公表単価": "published", "算定式": "formula", "不適用": "none", "なし": "none"}
_SEASONS = {"夏季": "summer", "その他季": "other", "その他": "other"}
_EXAMPLE_BANDS = [
    ("peak", "20.00", "summer", "13:00-16:00", "working"),
    ("day", "17.00", "", "08:00-22:00", "working"),
    ("night", "15.00", "", "", ""),
    ("",) * 5,
]
_MOST_BANDS, _MOST_EXTRAS = 12, 8
_IN_TEMPLATE = {"bands": len(_EXAMPLE_BANDS), "extras": 1}


def _band(number: int) -> list[Column]:
    name, yen, season, hours, days = _EXAMPLE_BANDS[min(number, len(_EXAMPLE_BANDS)) - 1]
    parts = [
        Column("name", "text", ("名称",), name),
        Column("yen", "number", ("単価",), yen),
        Column("season", "word", ("季節",), season, words=_SEASONS),
        Column("hours", "hours", ("時間",), hours),
        Column("days", "word", ("曜日",), days, words={"平日": "working"}),
    ]
    return _numbered("band", "区分", number, parts)


def _extra(number: int) -> list[Column]:
    parts = [
        Column("code", "text", ("コード",)),
        Column("name", "text", ("名称",)),
        Column("per", "word", ("単位",), words=_EXTRA_UNITS),
        Column("yen", "number", ("単価",)),
        Column("figure", "text", ("指標",)),
        Column("clause", "text", ("条項",)),
        Column("power_factor", "flag", ("力率割引",)),
    ]
    return _numbered("extra", "追加項目", number, parts)


def _numbered(name: str, japanese: str, number: int, parts: list[Column]) -> list[Column]:
    return [
        part._replace(
            field=f"{name}s.{number}.{part.field}",
            japanese=(f"{japanese}{number}{part.japanese[0]}",),
            also=(f"{name}{number}{part.field}",),
        )
        for part in parts
    ]


_NOTICE_KINDS = {"供給停止": "stop", "停止": "stop", "解約": "termination", "解除": "termination"}
_CHARGE_KINDS = {
    "電気料金": "bill",
    "延滞利息": "late_interest",
    "需給開始延期に伴う料金": "start_delay",
    "中途解約金": "early_termination",
    "違約金(契約解除)": "breach_penalty",
    "違約金(不正使用)": "unlawful_use",
    "実費相当額": "pass_through",
    "需給開始延期の差額負担": "start_delay_compensation",
    "領収書発行手数料": "paper_receipt",
}
_INVOICE_ID = Column("invoice_id", "text", ("請求書番号", "請求番号", "請求書ID"))
_BILL_MONTH = Column("bill_month", "month", ("請求月", "月分", "請求年月"), "2026-02")
_DUE = Column("due", "date", ("支払期日", "支払期限"), also=("due_date",))

COLUMNS: dict[str, tuple[Column, ...]] = {
    "contract": (
        _CONTRACT_ID,
        _POINT,
        Column("plan", "text", ("料金プラン", "プラン", "契約種別", "料金メニュー"), "my-plan", required=True),
        Column("start", "date", ("供給開始日", "開始日", "契約開始日"), "2026-01-10", also=("start_date",)),
        Column("reading_day", "whole", ("検針日", "基本検針日"), "10", required=True),
        Column("size", "number", ("契約容量", "契約電力", "契約電流", "契約アンペア"), "40"),
        Column("payment_method", "word", ("支払方法", "支払い方法"), "transfer", words=_PAYMENT_METHODS),
        Column("paper_invoice", "flag", ("紙の請求書", "紙請求書")),
        Column("application_deadline", "date", ("申込期限",)),
        Column("breaker.amperes", "number", ("主開閉器電流", "ブレーカー電流")),
        Column("breaker.wiring", "word", ("配線方式", "電気方式"), words=_WIRINGS),
        Column("alerts.kwh", "numbers", ("通知電力量",)),
        Column("alerts.yen", "numbers", ("通知金額",)),
        Column("alerts.demand_percent", "number", ("通知デマンド率",)),
        Column("signed_on", "date", ("契約締結日", "締結日")),
        Column("continues", "text", ("更新前契約番号",)),
        Column("temporary", "flag", ("臨時", "臨時電力")),
        Column("power_factor", "number", ("力率",)),
        Column("standby.line", "number", ("予備線",)),
        Column("standby.source", "number", ("予備電源",)),
        Column("excess_waived", "months", ("契約超過金免除月",)),
        Column("agreed_start", "date", ("合意開始日",)),
        Column("delayed_by", "word", ("遅延の責任",), words=_DELAYED_BY),
        *_EVERY_TABLE,
    ),
    "payment": (
        Column("payment_id", "text", ("入金番号", "入金ID", "支払番号", "支払ID"), "P-0001", required=True),
        _CONTRACT_ID,
        Column("paid_on", "date", ("入金日", "支払日"), "2026-03-05", required=True),
        Column("yen", "whole", ("入金額", "金額", "支払額", "支払金額"), "12345", required=True, also=("amount",)),
        _BILL_MONTH,
        _DUE,
        *_EVERY_TABLE,
        _INVOICE_ID,  # last, so that the template's released columns keep their places
    ),
    "outage": (
        Column("outage_id", "text", ("停電番号", "停電ID"), "O-0001", required=True),
        _POINT,
        Column("start", "instant", ("開始日時", "発生日時", "停電開始"), "2026-01-20 09:00", required=True),
        Column("end", "instant", ("終了日時", "復旧日時", "停電終了"), "2026-01-20 11:30"),
        Column("kind", "word", ("種別", "区分"), "interruption", required=True, words=_OUTAGE_KINDS),
        Column("planned", "flag", ("計画停電", "計画", "作業停電")),
        Column("customer_fault", "flag", ("需要家の責任", "需要家責任")),
        Column("max_demand_kw", "number", ("最大需要電力",)),
        Column("baseline_kwh", "number", ("基準電力量",)),
        Column("used_kwh", "number", ("使用電力量",)),
        *_EVERY_TABLE,
    ),
    "price_list": (
        Column("plan", "text", ("料金プラン", "プラン", "料金メニュー"), "plan-C-0002", required=True),
        Column("effective", "date", ("適用開始日", "適用日", "実施日"), "2026-01-01", required=True),
        Column("terms", "text", ("約款",), "kddi-high-voltage", required=True),
        Column("fuel", "word", ("燃料費調整",), "published", words=_FUEL),
        Column("basic.per", "word", ("基本料金単位",), "kW", words=_BASIC_UNITS),
        Column("basic.yen", "number", ("基本料金単価", "基本料金"), "1800.00", required=True),
        *(column for number in range(1, _MOST_BANDS + 1) for column in _band(number)),
        Column("tax_included", "flag", ("税込", "税込み")),
        Column("saturday_off", "flag", ("土曜休日",)),
        Column("extra_holidays", "days", ("追加休日",)),
        Column("standby_line_yen", "number", ("予備線単価",)),
        Column("standby_source_yen", "number", ("予備電源単価",)),
        Column("subsidy", "flag", ("国の補助",)),
        *(column for number in range(1, _MOST_EXTRAS + 1) for column in _extra(number)),
        Column("note", "text", ("備考",)),
        *_EVERY_TABLE,
    ),
    "invoice": (
        _INVOICE_ID._replace(example="I-0001", required=True),
        _CONTRACT_ID,
        Column(
            "date", "date", ("請求日", "請求書日付", "請求年月日"), "2026-02-13", required=True, also=("invoice_date",)
        ),
        _DUE,
        Column("kind", "word", ("請求種別", "種別", "費目"), "bill", words=_CHARGE_KINDS),
        _BILL_MONTH,
        Column("reference", "text", ("参照番号",)),
        Column("yen", "whole", ("請求額", "金額", "請求金額"), "12345", required=True, also=("amount",)),
        *_EVERY_TABLE,
    ),
    "notice": (
        _CONTRACT_ID,
        Column("kind", "word", ("予告種別", "種別", "区分"), "stop", required=True, words=_NOTICE_KINDS),
        Column("date", "date", ("予告日", "通知日"), "2026-04-10", required=True),
        *_EVERY_TABLE,
    ),
}
"""By type of event."""


class Layout(NamedTuple):
    type: str
    header: Row
    columns: dict[int, Column]
