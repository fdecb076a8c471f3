"""Bounded samples that are the same on every run and under any partitioning."""

from collections.abc import Sequence

from retail_spark.engine.dataset import Dataset


def sample_whole(
    rows: Dataset, within: Sequence[str], unit: str, size: int, most: int = 10**9
) -> Dataset:
    """From each `within` group, whole `unit`s: `most` at most, until there are `size` rows."""
    keys = [*within, unit]
    order = f"over (partition by {', '.join(within)} order by md5({unit}))"
    chosen = (
        rows.group(*keys, size="count(*)")
        .select(*keys, earlier=f"sum(size) {order} - size", place=f"row_number() {order}")
        .where(f"earlier < {max(size, 1)} and place <= {most}")
    )
    return rows.join(chosen.select(*keys), keys, "semi", broadcast=True)


def hash_below(share: float) -> str:
    """The text that this share of all MD5 digests sort before."""
    return "g" if share >= 1 else f"{int(share * 16**8):08x}"
