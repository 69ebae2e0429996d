import sys
from typing import Annotated

import typer

from replay.io.errors import InputError, caution
from wepex.cli.common.options import DatabaseOption, Nats


def token(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The participant.")] = None,
    db: DatabaseOption = None,
    nats: Nats = None,
    operator: Annotated[bool, typer.Option("--operator", help="Let it give orders.")] = False,
    trader: Annotated[bool, typer.Option("--trader", help="Let it bid, as new names do.")] = False,
    observer: Annotated[bool, typer.Option("--observer", help="Let it only watch.")] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="Take its token away.")] = False,
    show: Annotated[bool, typer.Option("--list", help="Show who has a token.")] = False,
) -> None:
    """Print a new token for a participant. It works at once, and ends any earlier one."""
    import asyncio

    from exchange.journal.tokens import Tokens
    from exchange.protocol.base.names import hint, name_fault
    from exchange.protocol.messages import Role
    from replay.io.tables.output import write_rows
    from replay.records.stores import choose_store_address, open_store

    location = choose_store_address(db, nats)
    if trader + operator + observer + revoke + show > 1:
        raise InputError("give at most one of a role, --revoke and --list")
    if show != (name is None):
        raise InputError("give either a NAME or --list")
    if name is not None and (fault := name_fault(name)):
        raise InputError(f"{name!r} cannot name a participant: {fault}")
    asked: dict[Role, bool] = {"trader": trader, "operator": operator, "observer": observer}

    async def run() -> None:
        async with open_store(location) as store:
            tokens = Tokens(store.tokens)
            holder = await tokens.holder(name) if name else None
            if name is None:
                holders = (await tokens.holders()).values()
                rows = ((x.participant, x.role, x.fingerprint) for x in holders)
                write_rows(sys.stdout, ["participant", "role", "fingerprint"], rows)
            elif not revoke:
                held: Role = holder.role if holder else "trader"
                role = next((x for x in asked if asked[x]), held)
                if holder and role != held:
                    caution("%s had the role %s, and now has %s", name, held, role)
                print(await tokens.issue(name, role))
            elif holder is None:
                raise InputError(f"{name!r} has no token; {hint(name, await tokens.holders())}")
            else:
                await tokens.revoke(name)
                print(f"Revoked. To withdraw its bids too: wepex order halt {name!r}")

    asyncio.run(run())
