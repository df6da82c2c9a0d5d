"""Before any rating, make sure that the database is not behind Kafka, as it is after a restore or a failover.

Otherwise it would hand out revision numbers that readers have already seen with other content.
"""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence

import structlog
from aiokafka import ConsumerRecord, TopicPartition
from msgspec import structs

from consumers.kafka import REQUEST_SECONDS, LogReader
from rating.errors import KenshinError, Refused
from rating.influence import EVERY_DAY
from rating.results import Alert, Hold, Revision
from schemas.codec import Codec, encode
from schemas.topics import ALERTS, CHARGES, HOLDS, INPUTS, Output
from store import alerts, charges, facts, holds, marks, meters, outbox, positions
from store.database import Db, Lock, lock
from store.marks import Mark

log = structlog.get_logger()


class ChargesLost(KenshinError):
    pass


async def catch_up_inputs(db: Db, logs: LogReader, group_id: str) -> None:
    """Offsets are committed after the database, so a group that is ahead of it means that it has lost work."""
    group = logs.prefix.offsets(await logs.committed(group_id, INPUTS))
    recorded = await positions.load(db)
    if any(offset > recorded.get(partition, 0) for partition, offset in group.items()):
        log.warning("database_behind_kafka")
        await positions.await_catch_up(db, logs.prefix.offsets(await logs.ends(INPUTS)))
    elif not recorded:
        # A new installation owes nothing for records that expired before it was there.
        await positions.advance(db, logs.prefix.offsets(await logs.beginnings(INPUTS)))


async def adopt_outputs(db: Db, logs: LogReader, codec: Codec) -> None:
    """Read what was published beyond the database's own position. Normally that is nothing."""
    topics = (CHARGES, HOLDS, ALERTS)
    recorded = await positions.load(db)
    firsts, ends = await logs.beginnings(topics), await logs.ends(topics)
    for tp, end in ends.items():
        partition = logs.prefix.partition(tp)
        position = recorded.get(partition, 0)
        if partition[0] == CHARGES and not firsts[tp] <= position <= end:
            reason: positions.GapReason = "retention" if position < firsts[tp] else "truncated"
            await positions.report_gap(db, partition, position, firsts[tp], reason)
            continue
        async for records in _read(logs, tp, max(position, firsts[tp]), end):
            published = [output for record in records if (output := await _decode(codec, record))]
            async with db.transaction():
                await lock(db, Lock.RELAY)
                # The relay may have been between Kafka's answer and its own commit: then it has moved on since.
                done = (await positions.load(db)).get(partition, 0)
                await _adopt(db, [output for offset, output in published if offset >= done])
                await positions.advance(db, {partition: records[-1].offset + 1})
    if any(gap.topic == CHARGES for gap in await positions.open_gaps(db)):
        raise ChargesLost(
            f"{CHARGES} no longer holds records that this database has not seen, so a revision number could be "
            "used twice. `kenshin offsets list` shows them, and how to go on."
        )


async def _read(logs: LogReader, tp: TopicPartition, first: int, end: int) -> AsyncIterator[list[ConsumerRecord]]:
    if first >= end:
        return
    logs.consumer.assign([tp])
    logs.consumer.seek(tp, first)
    while await logs.consumer.position(tp) < end:
        async with asyncio.timeout(REQUEST_SECONDS):
            records = (await logs.consumer.getmany(tp, timeout_ms=1000, max_records=1000)).get(tp)
        if records:
            yield records
    logs.consumer.pause(tp)


async def _decode(codec: Codec, record: ConsumerRecord) -> tuple[int, Output] | None:
    try:
        return record.offset, await codec.read_output(record.value, record.headers)
    except Refused as refusal:
        log.warning("foreign_record_passed_over", topic=record.topic, offset=record.offset, reason=refusal.reason)
        return None


async def _adopt(db: Db, published: Sequence[Output]) -> None:
    unknown = await _not_in_outbox(db, [(output, encode(output)) for output in published])
    revisions = {(r.charge_id, r.revision): (r, record) for r, record in unknown if isinstance(r, Revision)}
    for key in await charges.known(db, [charge_id for charge_id, _ in revisions]):
        revisions.pop(key, None)
    last_holds = {hold.hold_id: hold for hold, _ in unknown if isinstance(hold, Hold)}
    raised = [(alert, record) for alert, record in unknown if isinstance(alert, Alert)]
    if not (revisions or last_holds or raised):
        return
    await lock(db, Lock.ROUTING)
    homes = await _homes(db, [*(revision for revision, _ in revisions.values()), *last_holds.values()])
    await meters.lock(db, {*homes.values(), *(alert.supply_point for alert, _ in raised)})
    await charges.add(db, [(homes[r.contract_id], r, record) for r, record in revisions.values()])
    await holds.save(db, [structs.replace(h, supply_point=homes[h.contract_id or ""]) for h in last_holds.values()])
    await alerts.add(db, raised)
    await marks.add(db, (Mark(point, EVERY_DAY) for point in set(homes.values())))
    log.warning("published_records_adopted", revisions=len(revisions), holds=len(last_holds), alerts=len(raised))


async def _homes(db: Db, published: Sequence[Revision | Hold]) -> dict[str, str]:
    """Where this database has each contract. If it has moved since, catching up moves its charges too."""
    named = {value.contract_id or "": value.supply_point for value in published}
    return named | await facts.supply_points_of(db, named.keys())


async def _not_in_outbox(db: Db, published: list[tuple[Output, bytes]]) -> list[tuple[Output, bytes]]:
    """Records that are both in Kafka and in the outbox were sent just before a crash, and need not be sent again."""
    waiting = defaultdict(list)
    for row in await outbox.matching(db, [record for _, record in published]):
        waiting[row.record].append(row.id)
    sent, unknown = [], []
    for output, record in published:
        if waiting[record]:
            sent.append(waiting[record].pop(0))
        else:
            unknown.append((output, record))
    await outbox.delete(db, sent)
    return unknown
