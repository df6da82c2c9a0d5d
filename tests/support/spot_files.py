"""Invented prices, laid out as the exchange's files are."""

from decimal import Decimal

AREAS = ["system", "hokkaido", "tohoku", "tokyo", "chubu", "hokuriku", "kansai", "chugoku", "shikoku", "kyushu"]
_NAMES = ["北海道", "東北", "東京", "中部", "北陸", "関西", "中国", "四国", "九州"]
_SHARED = [
    *("時刻コード", "売り入札量(kWh)", "買い入札量(kWh)", "約定総量(kWh)", "システムプライス(円/kWh)"),
    *(f"エリアプライス{name}(円/kWh)" for name in _NAMES),
]
HEADER = [
    "受渡日",
    *_SHARED,
    *(f"{side}ブロック{what}総量(kWh)" for side in ("売り", "買い") for what in ("入札", "約定")),
]
OLD_HEADER = [
    *("年月日", *_SHARED, "", "スポット・時間前平均価格(円/kWh)"),
    *(f"α{kind}値×スポット・時間前平均価格(円/kWh)" for kind in ("上限", "下限", "速報", "確報")),
    *("", *(f"回避可能原価{name}(円/kWh)" for name in ("全国値", *_NAMES))),
]


def spot_yen(day, area, slot):
    return Decimal(500 + 100 * AREAS.index(area) + 10 * day.day + slot).scaleb(-2)


def spot_rows(days, header=HEADER, yen=spot_yen):
    def row(day, slot):
        prices = (str(yen(day, area, slot) or "") for area in AREAS)
        others = ("77" if heading else "" for heading in header[15:])
        return ",".join([f"{day:%Y/%m/%d}", str(slot + 1), "1000", "2000", "900", *prices, *others])

    return [",".join(header), *(row(day, slot) for day in days for slot in range(48))]
