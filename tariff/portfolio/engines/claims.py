"""`join_claims` for streamed policies: only those that the join has anything to say of are read."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa

from tariff.portfolio.claims import EXCESS, join_claims
from tariff.portfolio.engines.files import StreamedFile
from tariff.portfolio.engines.tables import LINE, ROW, collect
from tariff.portfolio.sql import quoted


def join_streamed(
    file: StreamedFile,
    policies: Any,
    claims: pd.DataFrame,
    *,
    key: str,
    amount: str | None,
    count: str,
    invalid: str,
    cap: float | None = None,
) -> Any:
    """`policies` is a numbered relation of the file."""
    number = LINE if LINE in policies.columns else ROW
    file.database.register("claims", pa.table({"key": claims[key].astype("string")}))
    policies.create_view("policies")
    stated = [count] if count in policies.columns else []
    own = _loosely(quoted(key))
    concerned = [
        f"{own} IN (SELECT {_loosely('key')} FROM claims)",
        f"{own} IN (SELECT {own} FROM policies GROUP BY 1 HAVING count(*) > 1)",
        f"coalesce(trim({quoted(key)}::VARCHAR), '') = ''",
        *(f"try_cast({quoted(name)} AS DOUBLE) IS DISTINCT FROM 0" for name in stated),
    ]
    columns = ", ".join(map(quoted, [number, key, *stated]))
    query = f"SELECT {columns} FROM policies WHERE {' OR '.join(concerned)} ORDER BY 1"
    written = collect(nw.from_native(file.database.sql(query)))
    places = written[number].to_numpy()
    few = pd.DataFrame({name: file.values(written[name], name, places) for name in [key, *stated]})
    few.index = pd.Index(places, name="line" if number == LINE else None)

    joined = join_claims(few, claims, key=key, amount=amount, count=count, cap=cap, invalid=invalid)
    sums = [count, *filter(None, [amount, EXCESS if cap else None])]
    found = joined[sums].reindex(few.index).set_axis([f"sum{i}" for i in range(len(sums))], axis=1)
    found = found.assign(place=places, dropped=~few.index.isin(joined.index))
    file.database.register("joined", pa.Table.from_pandas(found, preserve_index=False))
    kept = [f"p.{quoted(name)}" for name in policies.columns if name not in sums]
    added = [f"coalesce(j.sum{i}, 0) AS {quoted(name)}" for i, name in enumerate(sums)]
    return file.database.sql(
        f"SELECT {', '.join(kept + added)} FROM policies p "
        f"LEFT JOIN joined j ON p.{number} = j.place WHERE j.dropped IS NOT TRUE"
    )


def _loosely(column: str) -> str:
    """Equal for any two keys that may match, such as 7 and 7.0. `join_claims` then decides."""
    number = f"try_cast({column} AS DOUBLE)"
    return f"if({number} IS NULL, hash(trim({column}::VARCHAR)), hash({number}))"
