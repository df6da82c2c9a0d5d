import asyncio
from datetime import UTC, datetime
from typing import Annotated

import typer

from kenshin.filters import ContractOption
from kenshin.querying import connected, supply_point_of
from kenshin.settings import Settings
from rating.errors import KenshinError
from rating.influence import EVERY_DAY
from rating.results import Cause
from store import marks, meters, sweeps
from store.database import Lock, lock
from store.marks import Mark


def command(
    contract: ContractOption = None,
    plan: Annotated[str | None, typer.Option(help="Only contracts on this plan.", show_default=False)] = None,
    every: Annotated[bool, typer.Option("--all", help="Every contract.")] = False,
) -> None:
    """Have the workers rate contracts again from their first day, and count their rolling usage afresh.

    Only a charge that comes out differently gets a revision. New events never need this; a corrected rule does.
    """
    if [contract is not None, plan is not None, every].count(True) != 1:
        raise KenshinError("Give one of --contract, --plan and --all.")
    asyncio.run(_rerate(Settings.from_environment(), contract, plan))
    print("Asked. `kenshin status` shows how far the workers are.")


async def _rerate(settings: Settings, contract: str | None, plan: str | None) -> None:
    causes = [(EVERY_DAY, Cause("rerate", contract or plan or "all", datetime.now(UTC)))]
    async with connected(settings) as db, db.transaction():
        await lock(db, Lock.ROUTING)
        if contract is None:
            await sweeps.start(db, plan, EVERY_DAY, causes)
        else:
            await meters.lock(db, [point := await supply_point_of(db, contract)])
            await marks.add(db, [Mark(point, EVERY_DAY, causes)])
