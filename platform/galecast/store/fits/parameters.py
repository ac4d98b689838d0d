"""Fitted parameters: plain named arrays in the safetensors format, never pickles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from safetensors.numpy import load, save

from galecast.domain.arrays import Arrays, IntArray
from galecast.domain.explanation import Terms
from galecast.store.connection.binary import Column, Packed
from galecast.store.connection.session import Session

FORMAT = 2
"""Raise this, and keep reading the old form, when the meaning of any stored array changes."""


@dataclass(frozen=True, eq=False)
class FittedFarm:
    """`error` says why the model's fit failed; the fallbacks then serve the farm.

    `reusable` is what the model needs to update the fit.
    """

    site: int
    arrays: Arrays | None
    terms: Terms | None = None
    error: str | None = None
    reusable: Arrays = field(default_factory=dict)


def pack(arrays: Arrays) -> bytes:
    """Named arrays as safetensors."""
    return bytes(save({name: np.asarray(array, order="C") for name, array in arrays.items()}))


def packed_cell(arrays: Arrays) -> Packed:
    """Named arrays for one row of a binary COPY, which sends half the bytes of an INSERT."""
    return Packed(np.frombuffer(pack(arrays), np.uint8)[None])


def unpack(data: bytes | memoryview) -> Arrays:
    """The arrays in safetensors, in order of name."""
    return dict(sorted(load(bytes(data)).items()))


def save_farms(db: Session, version_id: int, farms: Sequence[FittedFarm]) -> None:
    """Store the parameters of some farms, and their coefficients for the view of that name."""
    ids = np.array(db.value("SELECT farm_ids FROM version WHERE id = :id", id=version_id))
    db.copy_in(
        "parameter", (_parameter_row(version_id, farm, ids) for farm in farms if farm.arrays)
    )
    db.run_many(
        """INSERT INTO parameter VALUES (:version, :site, :farm, NULL, :error, :inputs, :by)
           ON CONFLICT (version_id, site) DO UPDATE
           SET error = excluded.error, inputs = excluded.inputs, condition = excluded.condition""",
        [
            {
                "version": version_id,
                "site": farm.site,
                "farm": int(ids[farm.site]),
                "error": farm.error,
                "inputs": farm.terms and list(farm.terms.inputs),
                "by": farm.terms and farm.terms.condition,
            }
            for farm in farms
        ],
    )
    explained = [(farm.site, farm.terms) for farm in farms if farm.terms and len(farm.terms.value)]
    db.copy_in("term", (_term_row(version_id, site, terms, ids) for site, terms in explained))


def _parameter_row(version_id: int, farm: FittedFarm, ids: IntArray) -> dict[str, Column]:
    return {
        "version_id": np.array([version_id], np.int64),
        "site": np.array([farm.site], np.int32),
        "farm_id": np.array([ids[farm.site]], np.int32),
        "arrays": packed_cell(farm.arrays or {}),
    }


def _term_row(version_id: int, site: int, terms: Terms, ids: IntArray) -> Arrays:
    return {
        "version_id": np.array([version_id], np.int64),
        "site": np.array([site], np.int32),
        "horizon": terms.horizon[None].astype(np.int16),
        "source_id": np.where(terms.site < 0, 0, ids[terms.site])[None].astype(np.int32),
        "input": terms.input[None].astype(np.int16),
        "lag": terms.lag[None].astype(np.int16),
        "centre": terms.centre[None].astype(np.float32),
        "value": terms.value[None].astype(np.float32),
    }


def load_farms(db: Session, version_id: int) -> Mapping[int, Arrays]:
    """The parameters of each site that has any."""
    sql = "SELECT site FROM parameter WHERE version_id = :id AND arrays IS NOT NULL ORDER BY site"
    sites = db.column(sql, id=version_id)
    found: dict[int, Arrays] = {}
    for begin in range(0, len(sites), 64):
        for batch in db.copy_out(
            {"site": "i4", "arrays": "u1 packed"},
            "parameter WHERE version_id = :id AND site = ANY(:sites)",
            id=version_id,
            sites=sites[begin : begin + 64],
        ):
            found |= dict(zip(batch["site"].tolist(), map(unpack, batch["arrays"]), strict=True))
    return {site: found[site] for site in sites}


def failed_farms(db: Session, version_id: int) -> dict[str, str]:
    """The error of each farm whose fit failed, by name."""
    sql = """SELECT name, error FROM parameter JOIN farm ON id = farm_id
             WHERE version_id = :id AND error IS NOT NULL ORDER BY site"""
    return dict(db.rows(sql, id=version_id))


def recall(db: Session, version_id: int, kind: str) -> tuple[int, Arrays] | None:
    """The stored `state` or `calibration` of a version, and the time up to which it has learned."""
    sql = "SELECT time, arrays FROM memory WHERE version_id = :id AND kind = :kind"
    row = db.row(sql, id=version_id, kind=kind)
    return row and (row.time, unpack(row.arrays))


def remember(db: Session, version_id: int, kind: str, time: int, arrays: Arrays) -> None:
    """Keep what was learned up to `time`, unless something later is kept already.

    Nothing is kept while a change to the data is deleting the row. A forecast must not wait for
    that change, and what it learned rests on the data as it was.
    """
    kept = "SELECT FROM memory WHERE version_id = :id AND kind = :kind"
    db.run(
        f"""INSERT INTO memory SELECT :id, :kind, :time, :arrays
           WHERE NOT EXISTS ({kept}) OR EXISTS ({kept} FOR UPDATE SKIP LOCKED)
           ON CONFLICT (version_id, kind)
           DO UPDATE SET time = excluded.time, arrays = excluded.arrays
           WHERE memory.time < excluded.time""",
        id=version_id,
        kind=kind,
        time=time,
        arrays=pack(arrays),
    )
