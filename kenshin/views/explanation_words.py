"""The wording of `kenshin explain`, in English and Japanese. A code with no entry is shown as it is."""

from typing import get_args

from rating.events import MarketArea

_WORDS = {
    # Kinds of charge
    "bill": ("bill", "電気料金"),
    "late_interest": ("late interest", "延滞利息"),
    "start_delay": ("charge for a delayed start", "供給開始延期料金"),
    "early_termination": ("early termination charge", "中途解約金"),
    "breach_penalty": ("penalty for breach", "解除違約金"),
    "unlawful_use": ("penalty for unlawful use", "不正使用違約金"),
    "pass_through": ("cost passed through", "実費"),
    "start_delay_compensation": ("compensation for a delayed start", "供給開始遅延の補償"),
    "paper_receipt": ("paper receipt fee", "領収書発行手数料"),
    # The head
    "title": ("Contract {contract}: {month}{kind}", "契約 {contract}：{month}{kind}"),
    "title_month": ("{month} ", "{month} 月分 "),
    "ids": ("Supply point {point}, charge {id}", "供給地点 {point}、請求 ID {id}"),
    "amount": (
        "Revision {revision}: {yen:,} yen, plan {plan} under {terms}",
        "第 {revision} 版：{yen:,} 円、プラン {plan}（約款 {terms}）",
    ),
    "due_on": ("Due {due}", "支払期日 {due}"),
    "replaced": (
        "A later revision has replaced this one. The events that stand now are not the ones it rested on.",
        "この版は後の版で訂正されています。現在有効なイベントは、この版の根拠とは異なります。",
    ),
    "cancelled": ("This charge no longer applies.", "この請求は取り消されています。"),
    "outdated": (
        "The events that stand now no longer give this revision. It stands until the next is published.",
        "現在有効なイベントからは、この版の金額になりません。次の版が発行されるまで、この版が有効です。",
    ),
    "running": (
        "The period has not closed: it has neither a meter read nor a confirmed last slot.",
        "算定期間は締まっていません。検針値も、最後の 30 分の確定値も届いていません。",
    ),
    "unpublished": ("The service has yet to publish this charge.", "この請求はまだ発行されていません。"),
    "held": ("Held ({reason}). {message}", "保留中：{name}（{reason}）。{message}"),
    "remedy": ("To release it: {remedy}", "解除するには：{remedy}"),
    "kept": ("The revision below stands meanwhile.", "保留の間は、下記の版が有効です。"),
    # Why something is held
    "contract_conflict": ("", "契約内容に矛盾があります"),
    "outside_area": ("", "約款の供給区域外です"),
    "no_price_list": ("", "料金表がありません"),
    "price_list_conflict": ("", "料金表に矛盾があります"),
    "missing_price": ("", "必要な単価が届いていません"),
    "not_closed": ("", "算定期間が締まっていません"),
    "missing_values": ("", "30 分値に欠測があります"),
    "missing_demand": ("", "最大需要電力が不明です"),
    "missing_power_factor": ("", "力率が不明です"),
    "read_conflict": ("", "検針値に矛盾があります"),
    "agreement_conflict": ("", "使用量の協定に矛盾があります"),
    "waiting_for_bill": ("", "他の月の料金を待っています"),
    "not_in_terms": ("", "約款に定めのない請求です"),
    # Doubts
    "Doubts": ("Doubts", "要確認事項"),
    "The bill as it would be": ("The bill as it would be", "保留中の請求内容"),
    "doubt": ("{name}: {finding}", "{name}：{finding}"),
    "accepted": ("Accepted at {kwh:,} kWh by {by}, on {at}.", "{by} が {at} に {kwh:,} kWh で承認しました。"),
    "impossible_price": ("Impossible price", "単価が異常です"),
    "impossible_usage": ("Impossible usage", "使用量が契約に対して過大です"),
    "read_mismatch": ("Read mismatch", "検針値と 30 分値が一致しません"),
    "unusual_usage": ("Unusual usage", "使用量が急増または急減しています"),
    "large_bill": ("Large bill", "請求額が高額です"),
    # The period
    "Period": ("Period", "算定期間"),
    "metering": (
        "Metering period: {first} to {last}, {days} days. It opens {opened} and closes {closed}.",
        "検針期間：{first}〜{last}、{days} 日。始期は{opened}、終期は{closed}によります。",
    ),
    "by_meter_read": ("with the meter read of {day}", "検針（{day}）"),
    "by_reading_day": ("on the reading day {day}", "契約の検針日（{day}）"),
    "prorated": (
        "Billed: {first} to {last}, {days} of those {all} days.",
        "請求対象：{first}〜{last}、{all} 日のうち {days} 日（日割）。",
    ),
    "began": ("Supply began on {day}: {why}.", "供給開始日 {day}：{why}。"),
    "ended": ("The first day without supply is {day}: {why}.", "供給終了日 {day}：{why}。"),
    "contract_start": ("the contract's start", "契約の開始日"),
    "application_deadline": ("worked out from the application deadline", "申込締切日から算定"),
    "switch_in": ("the switch in was accepted", "スイッチング（開始）の成立"),
    "customer": ("the customer ended the contract", "お客さまによる解約"),
    "switching": ("a switch to another retailer", "他社へのスイッチング"),
    "breach": ("terminated for breach", "契約違反による解除"),
    "force_majeure": ("force majeure", "不可抗力"),
    "expiry": ("the contract expired", "期間満了"),
    "retailer": ("the retailer ended the contract", "小売事業者による解約"),
    "succeeded": ("the next contract starts", "次の契約の開始"),
    # Usage
    "Usage": ("Usage", "使用電力量"),
    "from_meter_read": (
        "The meter read gives {exact:,} kWh, billed as {kwh:,} kWh.",
        "検針値は {exact:,} kWh、請求対象は {kwh:,} kWh です。",
    ),
    "from_slots": (
        "The half hours add up to {exact:,} kWh, billed as {kwh:,} kWh.",
        "30 分値の合計は {exact:,} kWh、請求対象は {kwh:,} kWh です。",
    ),
    "taken_as_final": (
        "The read is taken as this contract's final one: it is dated on the end, well before the reading day.",
        "検針日が契約の終了日と同じで、定例の検針日より早いため、この契約の最終検針として扱います。",
    ),
    "sides": (
        "The size crosses the ratchet's limit: demand is {small:,} kW on the days under it and {large:,} kW on the "
        "others, which pay for their size.",
        "期間の途中で契約方式が変わります。最大需要電力は実量制の日 {small:,} kW、協議制の日 {large:,} kW。",
    ),
    "passed_over": (
        "The meter read's total is passed over, since an agreement or another contract shares the period.",
        "期間内に協定または他の契約があるため、検針値の使用量は用いません。",
    ),
    "no_slots": ("There are no confirmed 30-minute values.", "30 分値の確定値はありません。"),
    "demand": ("Maximum demand {kw:,} kW, power factor {factor}%.", "最大需要電力 {kw:,} kW、力率 {factor}%。"),
    "demand_alone": ("Maximum demand {kw:,} kW.", "最大需要電力 {kw:,} kW。"),
    "ratchet": (
        "The contract kW is {kw:,}, by the ratchet: the maximum demand of {month}.",
        "契約電力は実量制により {kw:,} kW（{month} 月分の最大需要電力）。",
    ),
    "Source": ("Source", "区分"),
    "Half hours": ("Half hours", "コマ数"),
    "confirmed": ("Confirmed values", "確定値"),
    "no_supply": ("Zero while supply was cut", "停止・停電中（0 とみなす）"),
    "provisional": ("Estimated: provisional values", "推定：速報値"),
    "interpolated": ("Estimated: interpolated", "推定：前後の値から補間"),
    "like_days": ("Estimated: like days", "推定：類似日の平均"),
    "agreed": ("Agreed", "協定"),
    "missing": ("No confirmed value", "確定値なし"),
    # Lines
    "Lines": ("Lines", "料金の内訳"),
    "Line": ("Line", "項目"),
    "Arithmetic": ("Arithmetic", "計算"),
    "Yen": ("Yen", "金額（円）"),
    "Clause": ("Clause", "根拠"),
    "Total": ("Total", "合計"),
    "tax_inside": ("Of which tax at {percent:f}%", "うち消費税等（{percent:f}%）"),
    # Events
    "figure_title": ("Figure {name}: {month}, {area}", "月次の数値 {name}：{month} 月分、{area}"),
    "figure_at": (
        "It differs by the half hour. This is the one from {at}.",
        "30 分ごとに変わります。以下は {at} からの 30 分です。",
    ),
    "figure_value": ("Value: {value}", "値：{value}"),
    "figure_given": ("Value: {value}, as sent", "値：{value}（登録された値）"),
    "not_known": ("unknown", "不明"),
    "Step": ("Step", "手順"),
    "Value": ("Value", "値"),
    "Read": ("Read", "参照した値"),
    **{
        area: (area, name)
        for area, name in zip(
            get_args(MarketArea),
            ["北海道", "東北", "東京", "中部", "北陸", "関西", "中国", "四国", "九州", "沖縄", "システムプライス"],
            strict=True,
        )
    },
    "Events used": ("Events used", "根拠となるイベント"),
    "Event": ("Event", "イベント"),
    "Identity": ("Identity", "識別子"),
    "Issued": ("Issued", "発行日時"),
    "Says": ("Says", "内容"),
    "shipped": ("shipped with Kenshin", "Kenshin 同梱の値"),
    # Revisions
    "Revisions": ("Revisions", "訂正の履歴"),
    "revision": ("Revision {revision}: {yen:,} yen ({delta:+,})", "第 {revision} 版：{yen:,} 円（{delta:+,}）"),
    "cause": ("after {type} {identity}, issued {at}", "契機：{type} {identity}（{at} 発行）"),
    "more_causes": ("and {count:,} more events", "ほか {count:,} 件"),
    "Before": ("Before", "訂正前"),
    "After": ("After", "訂正後"),
    "Change": ("Change", "差額（円）"),
}

_NAMES_IN_JAPANESE = {
    "contract": "契約",
    "termination": "解約",
    "switching_result": "スイッチング結果",
    "meter_read": "検針",
    "readings": "30 分値",
    "usage_agreed": "使用量の協定",
    "outage": "停電・制限",
    "supply_stopped": "供給停止",
    "supply_resumed": "供給再開",
    "payment": "入金",
    "invoice": "請求書",
    "account_charge": "その他の請求",
    "acceptance": "使用量の承認",
    "check_limits": "チェックのしきい値",
    "price_list": "料金表",
    "fuel_prices": "燃料価格",
    "fuel_unit_price": "燃料費調整単価",
    "spot_prices": "スポット市場価格",
    "figure": "月次の数値",
    "formula": "算定式",
    "levy": "再エネ賦課金",
    "subsidy": "国の値引き支援",
    "tax_rate": "消費税率",
    "supply_point": "供給地点",
    "terms": "約款",
    "plan": "プラン",
    "start": "始期",
    "end": "終期",
    "kwh": "使用電力量",
    "usage": "使用量の区分",
    "due": "支払期日",
    "tax_percent": "消費税率",
    "tax_yen": "消費税等",
}
"""Event types and fields, which English shows by their own names."""

ENGLISH = {key: english for key, (english, _) in _WORDS.items()}
JAPANESE = {key: japanese for key, (_, japanese) in _WORDS.items()} | _NAMES_IN_JAPANESE
