import asyncio

import typer

from consumers.verifying import Progress, differences
from kenshin.filters import ContractOption, SupplyPointOption
from kenshin.output import JsonFlag, note, print_json_lines
from kenshin.querying import connected, supply_point_of
from kenshin.settings import Settings
from schemas.reference import load_reference


def command(contract: ContractOption = None, supply_point: SupplyPointOption = None, json: JsonFlag = False) -> None:
    """Rate everything again from the stored facts, and report any difference from the rolling usage, the holds or
    the published charges. Changes nothing, and exits 1 if there is a difference.
    """
    progress = Progress()
    count = asyncio.run(_verify(Settings.from_environment(), contract, supply_point, json, progress))
    waiting = f" {progress.waiting:,} more are waiting to be rated, and were passed over." if progress.waiting else ""
    verdict = (
        f"{count:,} differences. `kenshin rerate` mends them, and publishes the revisions."
        if count
        else "no difference."
    )
    (note if json else print)(f"Checked {progress.checked:,} supply points: {verdict}{waiting}")
    raise typer.Exit(1 if count else 0)


async def _verify(settings: Settings, contract: str | None, point: str | None, json: bool, progress: Progress) -> int:
    count = 0
    async with connected(settings) as db:
        only = await supply_point_of(db, contract) if contract else point
        async for difference in differences(db, load_reference(settings.terms_path), progress, only):
            count += 1
            if json:
                print_json_lines([difference])
            else:
                print(f"{difference.supply_point}  {difference.subject}: {difference.message}")
    return count
