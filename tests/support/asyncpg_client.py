"""Queries the Postgres port with asyncpg, and prints what it gets. The arguments are the address and the password."""

import asyncio
import sys
from decimal import Decimal

import asyncpg


def show(*values):
    print("|".join(map(str, values)))


async def main(address, password):
    connection = await asyncpg.connect(address, password=password)
    # With jit on, asyncpg turns it off while it looks types up, and on again afterwards.
    await connection.execute("SET jit = on")
    query = "SELECT t, k, [v, 7], [v / 2], $2::numeric FROM out WHERE v = ANY($1::bigint[]) ORDER BY v"
    for row in await connection.fetch(query, [1, 2], Decimal("1.23456")):
        show(*row.values())
    show("jit", await connection.fetchval("SHOW jit"))
    async with connection.transaction():
        rows = connection.cursor("SELECT v FROM out WHERE v < $1 ORDER BY v", 5, prefetch=2)
        show("paged", *[row["v"] async for row in rows])
    await connection.close()

    async with asyncpg.create_pool(address, password=password, min_size=1, max_size=1) as pool:
        show("pooled", *[await pool.fetchval("SELECT count(*) FROM out") for _ in range(2)])


asyncio.run(main(*sys.argv[1:]))
