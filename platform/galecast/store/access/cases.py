"""A product's issued values, one row each, for comparing with another's."""

from collections.abc import Sequence

import polars as pl

from galecast.domain.forecast import QUANTILE_COLUMNS
from galecast.store.access.pages import NAMED
from galecast.store.access.query import frame
from galecast.store.connection.session import Session

CASE = ["level", "name", "issue", "time", "span"]
"""What makes two values forecasts of one thing. Times are seconds; a `span` of 0 is one step."""
MOST_CASES = 1_000_000


def issued_cases(
    db: Session,
    product: str,
    span: tuple[int | None, int | None],
    default_length: int,
    level: str | None,
    name: str | None,
    issue_times: Sequence[int] | None = None,
    quantity: str | None = None,
) -> tuple[pl.DataFrame, str, int]:
    """The rows with `CASE`, mean and quantiles; their quantity; and the stride between issues.

    Of forecasts issued twice the later counts. Without `issue_times`, those of the `span` are
    thinned until about `MOST_CASES` rows are left. The `quantity` is by default the newest one's.
    """
    issued = db.rows(
        """WITH own AS (SELECT * FROM forecast WHERE product = :product AND region IS NULL
               AND issue_time < coalesce(to_timestamp(:end), 'infinity'))
           SELECT max(id) AS id, epoch(issue_time) AS issue, quantity FROM own
           WHERE quantity = coalesce(
                   :quantity, (SELECT quantity FROM own ORDER BY id DESC LIMIT 1))
               AND CASE WHEN :given THEN epoch(issue_time) = ANY(CAST(:times AS bigint[]))
                   ELSE epoch(issue_time) >= coalesce(
                       :first, (SELECT epoch(max(issue_time)) - :length FROM own)) END
           GROUP BY issue_time, quantity ORDER BY issue_time""",
        product=product,
        quantity=quantity,
        first=span[0],
        end=span[1],
        length=default_length,
        given=issue_times is not None,
        times=list(issue_times or ()),
    )

    def rows_of(chosen: Sequence[tuple[int, int, str]]) -> pl.DataFrame:
        return frame(
            db,
            f"""SELECT v.* FROM unnest(CAST(:ids AS bigint[]), CAST(:issues AS bigint[])) p(id, at),
                LATERAL (
                    SELECT level, name, p.at AS issue, epoch(target_time) AS time,
                        coalesce(CAST(extract(epoch FROM period) AS integer), 0) AS span,
                        mean, {", ".join(QUANTILE_COLUMNS)}
                    FROM forecasts WHERE issue_time = to_timestamp(p.at) AND forecast_id = p.id
                        AND {NAMED} OFFSET 0) v""",
            ids=[row[0] for row in chosen],
            issues=[row[1] for row in chosen],
            level=level,
            name=name,
        )

    stride = 1
    if issue_times is None:
        stride += len(issued) * len(rows_of(issued[-1:])) // MOST_CASES
    return rows_of(issued[::stride]), issued[0].quantity if issued else "power", stride
