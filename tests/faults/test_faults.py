"""Three workers under load, with faults. After each, readers must have exactly what `kenshin rate` gives."""

import asyncio
import gc
import os
import re
import time
from collections import Counter
from functools import partial
from itertools import chain, islice
from random import Random

import pytest

from schemas.topics import CHARGES
from tests.faults.faults import Faults
from tests.faults.trial import trial_on

# aiokafka leaves a socket open when a client, here the load's, is stopped just as its broker dies.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")

AT_ONCE = 3
ALONE = ["kill Kafka", "kill PostgreSQL", "reset offsets", "kill in recovery", "freeze in recovery"]
SINGLE_FAULTS_A_PASS = 100


def one_of_each(names, random):
    """Rounds of faults. Kills at chosen steps come three at a time, and cuts come on top of other faults."""
    names = random.sample(names, len(names))
    kills = [name for name in names if name.startswith("kill at") and name != "kill at random"]
    cuts = [name for name in names if name.startswith("cut")]
    rounds = [[name] for name in names if name not in kills + cuts + ALONE]
    rounds += [kills[first : first + AT_ONCE] for first in range(0, len(kills), AT_ONCE)]
    for others, cut in zip(random.sample(rounds, len(cuts)), cuts, strict=True):
        others.append(cut)
    rounds += [[name] for name in ALONE]
    return random.sample(rounds, len(rounds))


def singly_then_crowded(names, random, count):
    """`count` faults, each checked on its own. Then some passes with one more cut in every round that can take it."""
    shuffled = chain.from_iterable(random.sample(names, len(names)) for _ in range(count))
    yield from ([name] for name in islice(shuffled, count))
    cuts = [name for name in names if name.startswith("cut")]
    for _ in range(round(count / SINGLE_FAULTS_A_PASS)):
        for faults in one_of_each(names, random):
            yield faults if faults[0] in ALONE else [*faults, random.choice(cuts)]


async def survive(settings, stack, folder, seed, plan):
    random, injected, checks, started = Random(seed), Counter(), 0, time.monotonic()
    async with trial_on(settings, folder, seed) as trial:
        faults = Faults(trial, stack, Random(seed)).by_name()
        for names in plan(list(faults), random):
            print(f"{time.monotonic() - started:5.0f} s  {', '.join(names)}", flush=True)
            async with trial.under_load():
                await asyncio.gather(*(faults[name]() for name in names))
                await trial.workers.ready()
            await trial.check()
            injected.update(names)
            checks += 1
        yen = await asyncio.to_thread(trial.check_with_commands, folder)
        assert trial.workers.logged("revision_conflict") == trial.workers.logged("database_behind_kafka") == []
    gc.collect()  # here, where those sockets are excused
    records, revisions = trial.read[CHARGES], {(r.charge_id, r.revision) for r in trial.read[CHARGES]}
    kinds = Counter(re.sub(r"at \w+-\S+", "at a step", name) for name in injected.elements())
    print(*(f"{count:5}  {kind}" for kind, count in sorted(kinds.items())), sep="\n")
    print(
        f"Seed {seed}: {injected.total()} faults and {checks} checks in {time.monotonic() - started:.0f} s. "
        f"{len(trial.events):,} events and {len(trial.bad_records)} bad records gave {len(revisions):,} revisions "
        f"({len(records) - len(revisions)} repeats) of {len({r.charge_id for r in records})} charges, "
        f"which add up to {yen:,} yen, as `kenshin rate` does."
    )
    assert len(revisions) > 10 * injected.total(), "the load was too light to prove anything"
    return injected


@pytest.mark.timeout(900)
async def test_every_kind_of_fault_once_changes_no_yen(settings, own_stack, tmp_path):
    assert set((await survive(settings, own_stack, tmp_path, seed=1, plan=one_of_each)).values()) == {1}


@pytest.mark.long
@pytest.mark.timeout(6 * 3600)
async def test_hundreds_of_faults_change_no_yen(settings, own_stack, tmp_path):
    seed, count = int(os.environ.get("KENSHIN_TEST_SEED", "2")), int(os.environ.get("KENSHIN_TEST_FAULTS", "200"))
    injected = await survive(settings, own_stack, tmp_path, seed, partial(singly_then_crowded, count=count))
    assert injected.total() >= count
