"""Make sure that the database is not behind Kafka, as it is after a restore or a failover.

Otherwise it would hand out revision numbers that readers have already seen with other content.
"""

import asyncio
from collections.abc import Sequence
from typing import cast

import structlog
from aiokafka import ConsumerRecord, TopicPartition
from msgspec import structs

from consumers.kafka import REQUEST_SECONDS, LogReader
from consumers.salvage import is_unreadable, salvage
from rating.corrections.first_day_reached import EVERY_DAY
from rating.errors import KenshinError, Refused
from rating.results import Alert, Hold, Revision
from schemas.codec import Codec, decode_output, encode
from schemas.topics import ALERTS, CHARGES, HOLDS, INPUTS, Output, key_of
from store import alerts, charges, facts, holds, marks, meters, outbox, positions
from store.database import Db, Lock, lock
from store.marks import Mark

log = structlog.get_logger()

ADOPTED = (CHARGES, HOLDS, ALERTS)
STEP = 1000


class ChargesLost(KenshinError):
    pass


class Recovery:
    def __init__(self, db: Db, logs: LogReader, codec: Codec) -> None:
        self._db = db
        self._logs = logs
        self._codec = codec
        self._ends: positions.Offsets = {}

    async def at_start(self, group_id: str) -> None:
        await self._catch_up_inputs(group_id)
        await self._adopt_outputs()

    async def keep_up(self) -> None:
        """Adopt what a relay published but never recorded, because it died or had lost its connection."""
        earlier, self._ends = self._ends, self._logs.prefix.offsets(await self._logs.ends(ADOPTED))
        has_shrunk = any(end < earlier.get(partition, 0) for partition, end in self._ends.items())
        if has_shrunk or not await positions.reached(self._db, earlier):
            await self._adopt_outputs()

    async def _catch_up_inputs(self, group_id: str) -> None:
        """Offsets are committed after the database, so a group that is ahead of it means that it has lost work."""
        group = self._logs.prefix.offsets(await self._logs.committed(group_id, INPUTS))
        has_billed = any((await self._logs.ends([CHARGES])).values())
        recorded = await positions.load(self._db)
        if any(offset > recorded.get(at, 0) for at, offset in group.items()) or (has_billed and not recorded):
            await self._hold_back_rating()
        elif not recorded:
            # A new installation owes nothing for records that expired before it was there.
            await positions.begin_at(self._db, self._logs.prefix.offsets(await self._logs.beginnings(INPUTS)))

    async def _hold_back_rating(self) -> None:
        log.warning("database_behind_kafka")
        await positions.await_catch_up(self._db, self._logs.prefix.offsets(await self._logs.ends(INPUTS)))

    async def _adopt_outputs(self) -> None:
        """Read what was published beyond the database's own position. Normally that is nothing."""
        recorded = await positions.load(self._db)
        firsts, ends = await self._logs.beginnings(ADOPTED), await self._logs.ends(ADOPTED)
        for tp, end in ends.items():
            partition, first = self._logs.prefix.partition(tp), firsts[tp]
            position = recorded.get(partition, 0)
            if not first <= position <= end:
                if partition[0] == CHARGES:
                    reason: positions.GapReason = "retention" if position < first else "truncated"
                    await positions.report_gap(self._db, partition, position, first, reason)
                    continue
                await positions.move(self._db, partition, position, first)
            is_behind = position != end
            while is_behind:
                is_behind = await self._adopt_step(tp)
        if any(gap.topic == CHARGES for gap in await positions.open_gaps(self._db)):
            raise ChargesLost(
                f"{CHARGES} and this database no longer agree on what was published, so a revision number could be "
                "used twice. `kenshin offsets list` shows where, and how to go on."
            )

    async def _adopt_step(self, tp: TopicPartition) -> bool:
        """With the relay kept out, so that the partition's end stands still. False once there is no more."""
        partition = self._logs.prefix.partition(tp)
        async with self._db.transaction():
            await lock(self._db, Lock.RELAY)
            position = (await positions.load(self._db)).get(partition, 0)
            records, reached, end = await self._read(tp, position)
            published = [output for record in records if (output := await self._decode(record))]
            # The group's offsets may be gone too, and then only this shows that facts are missing.
            if await _adopt(self._db, published):
                await self._hold_back_rating()
            await positions.advance(self._db, {partition: reached})
        return reached < end

    async def _read(self, tp: TopicPartition, position: int) -> tuple[list[ConsumerRecord], int, int]:
        """Some records, the offset to go on from, and the offset to stop at for now."""
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                return await self._logs.read(tp, position, STEP)
        except Exception as error:
            if not is_unreadable(error):
                raise
        self._logs.consumer.pause(tp)
        records, lost = await salvage(self._logs.consumer, tp, position, STEP)
        partition = self._logs.prefix.partition(tp)
        if lost:
            log.error("records_lost", topic=tp.topic, partition=tp.partition, offset=lost.start, reason="unreadable")
        if lost and partition[0] == CHARGES:
            await positions.report_gap(self._db, partition, lost.start, lost.stop, "unreadable")
            return [], lost.start, lost.start
        reached = records[-1].offset + 1 if records else max(position, lost.stop)
        return records, reached, (await self._logs.ends([partition[0]]))[tp]

    async def _decode(self, record: ConsumerRecord) -> Output | None:
        try:
            return await self._codec.read_output(record.value, record.headers)
        except Refused as refusal:
            log.warning("foreign_record_passed_over", topic=record.topic, offset=record.offset, reason=refusal.reason)
            return None


async def _adopt(db: Db, published: Sequence[Output]) -> bool:
    """Make the database agree with what readers have. True if a revision or an alert was new to it."""
    # Sent just before a crash, these need not be sent again.
    await outbox.delete_records(db, [encode(output) for output in published if not isinstance(output, Hold)])
    revisions = await _unknown(db, [output for output in published if isinstance(output, Revision)])
    last_holds = list({hold.hold_id: hold for hold in published if isinstance(hold, Hold)}.values())
    raised = [(alert, encode(alert)) for alert in published if isinstance(alert, Alert)]
    if not (revisions or last_holds or raised):
        return False
    await lock(db, Lock.ROUTING)
    homes = await _homes(db, [*revisions, *last_holds])
    await meters.lock(db, {*homes.values(), *(alert.supply_point for alert, _ in raised)})
    await charges.add(db, [(homes[r.contract_id], r, encode(r)) for r in await _unknown(db, revisions)])
    await _adopt_holds(db, [structs.replace(h, supply_point=homes[h.contract_id or ""]) for h in last_holds])
    new_alerts = await alerts.add(db, raised)
    await marks.add(db, (Mark(point, EVERY_DAY) for point in set(homes.values())))
    if revisions or new_alerts:
        log.warning("published_records_adopted", revisions=len(revisions), alerts=len(new_alerts))
    return bool(revisions or new_alerts)


async def _unknown(db: Db, published: Sequence[Revision]) -> list[Revision]:
    stored = await charges.known(db, [revision.charge_id for revision in published])
    unknown: dict[tuple[str, int], Revision] = {}
    for revision in published:
        if (key := (revision.charge_id, revision.revision)) not in stored:
            unknown.setdefault(key, revision)
        elif decode_output(stored[key]) != revision:
            log.error("revision_conflict", charge_id=revision.charge_id, revision=revision.revision)
    return list(unknown.values())


async def _adopt_holds(db: Db, last_seen: Sequence[Hold]) -> None:
    """A hold's records carry no number, so start again from the last that readers saw: rating publishes any change."""
    ids = {hold.hold_id for hold in last_seen}
    waiting = await outbox.with_keys(db, HOLDS, [key_of(hold) for hold in last_seen]) if ids else []
    await outbox.delete(db, [row.id for row in waiting if cast(Hold, decode_output(row.record)).hold_id in ids])
    await holds.save(db, last_seen)


async def _homes(db: Db, published: Sequence[Revision | Hold]) -> dict[str, str]:
    """Where this database has each contract. If it has moved since, catching up moves its charges too."""
    named = {value.contract_id or "": value.supply_point for value in published}
    return named | await facts.supply_points_of(db, named.keys())
