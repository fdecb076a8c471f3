"""An input table, whose columns are found by their role.

A role is what a column means to the product, such as `date` or `units`. The column has the role's
own name unless the config's `columns` gives another.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import pyarrow as pa

from retail_spark.engine.dataset import Tables, union
from retail_spark.engine.runner import run_scan
from retail_spark.engine.runtime import Engine
from retail_spark.engine.task import Results
from retail_spark.errors import InputError, list_first, suggest
from retail_spark.files.layout import name_key
from retail_spark.files.parts import Part
from retail_spark.files.reader import Reader, catalog_part
from retail_spark.files.source import Source
from retail_spark.inputs.cells import Cells
from retail_spark.inputs.timestamps import TimeZones
from retail_spark.inputs.values import AMBIGUOUS_PREFIX
from retail_spark.options.inputs import TableOptions
from retail_spark.problems import Notes

# Files on disk with up to this many rows are cleaned on the driver, which is quicker than starting
# a Spark job.
SMALL_ROWS = 1_000_000
SESSION_ZONE = "spark.sql.session.timeZone"


@dataclass(frozen=True)
class Table:
    engine: Engine
    parts: Sequence[Part]
    # The table's key in the config, such as `inventory.stock`.
    section: str
    options: TableOptions
    # The path or catalog name by which messages refer to it.
    label: str
    # Whether it must be read on executors, however few its rows.
    distributed: bool = False

    @cached_property
    def names(self) -> list[str]:
        """The columns of all parts, each as it is first spelt."""
        names: dict[str, str] = {}
        for part in self.parts:
            for name in filter(None, part.names):
                names.setdefault(name_key(name), name)
        return list(names.values())

    @property
    def form(self) -> str:
        """The detected file formats, in words."""
        return list_first(dict.fromkeys(part.description for part in self.parts), most=3)

    @property
    def version(self) -> str | None:
        return self.parts[0].version

    @property
    def size(self) -> int:
        """An estimate of the number of rows."""
        return sum(part.estimate_rows() for part in self.parts)

    @property
    def is_small(self) -> bool:
        on_disk = all(part.on_disk for part in self.parts)
        return on_disk and not self.distributed and self.size <= SMALL_ROWS

    def check_roles(self, roles: Sequence[str]) -> None:
        """Refuse a key under `columns` that is not one of this table's roles."""
        for role in self.options.columns:
            if role not in roles:
                hint = suggest(role, roles) or f" Known keys here: {', '.join(roles)}."
                raise InputError(f"Unknown key '{self.section}.columns.{role}'.{hint}")

    def has(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def all_parts_have(self, name: str) -> bool:
        """Whether each file has this column exactly once."""
        counts = (list(map(name_key, part.names)).count(name_key(name)) for part in self.parts)
        return all(count == 1 for count in counts)

    def find(self, role: str, *other_names: str) -> str | None:
        """Return the name of the column that plays this role, or None if there is none.

        The config's choice comes first, then the role's own name, and then `other_names`. A column
        that the config gives to another role is passed over.
        """
        if role in self.options.columns:
            return self.named(self.options.columns[role], f"{self.section}.columns.{role}")
        taken = {name_key(name) for name in self.options.columns.values()}
        free = (name for name in (role, *other_names) if name_key(name) not in taken)
        return next((name for name in free if self.has(name)), None)

    def need(self, role: str, *other_names: str) -> str:
        """Like `find`, but raise `InputError` if no column plays the role."""
        return self.find(role, *other_names) or self.named(role, f"{self.section}.columns.{role}")

    def named(self, name: str, key: str) -> str:
        """Return `name`, which the config gives under `key`, after checking that it is a column."""
        if not self.has(name):
            raise InputError(
                f"{self.label} has no column '{name}'.{suggest(name, self.names)} Its columns "
                f"are {list_first(self.names, most=30)}. Name the right one in {key}."
            )
        return name

    def holds_text(self, name: str) -> bool:
        return any(_position(part, name) in part.text_columns for part in self.parts)

    def scan(
        self,
        names: Iterable[str | None],
        clean: Callable[[Cells], Results],
        schemas: Mapping[str, str],
    ) -> Tables:
        """Apply `clean` to each batch of these columns, and return the tables that it makes.

        This runs on the driver if the table is small, and otherwise on executors.
        """
        wanted = [name for name in names if name]
        scans = [self._scan(part, wanted, clean, schemas) for part in self.parts]
        return {name: union(scan[name] for scan in scans) for name in schemas}

    def _scan(
        self,
        part: Part,
        names: Sequence[str],
        clean: Callable[[Cells], Results],
        schemas: Mapping[str, str],
    ) -> Tables:
        positions = {name: _position(part, name) for name in names}
        rows, decode = part.scan(sorted(set(positions.values())), on_driver=self.is_small)
        zones = TimeZones(self.options.time_zone, self.engine.setting(SESSION_ZONE, "UTC"))
        # The closure below is sent to executors, so it must hold neither the table nor the part.
        make_cells = partial(
            Cells,
            positions=positions,
            decimal=self.options.decimal or part.decimal,
            zones=zones,
            column_zones=part.time_zones,
            fault=part.fault,
        )

        def clean_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
            return (clean(make_cells(table)) for table in decode(batches))

        return run_scan(rows, clean_batches, schemas)

    def not_a_number_error(self, name: str, parse_error: str) -> InputError:
        where = f"{self.label}, column '{name}': '{parse_error[1:]}'"
        if parse_error.startswith(AMBIGUOUS_PREFIX):
            return InputError(
                f"{where} could have a decimal mark or a thousands separator. "
                f"Set {self.section}.decimal to '.' or ','."
            )
        return InputError(f"{where} is not a number. Correct it, or leave the cell empty.")

    def rounded_id_error(self, name: str, example: str) -> InputError:
        return InputError(
            f"{self.label}, column '{name}': a spreadsheet has rounded ids to the form "
            f"'{example}', and their digits are lost. Export again with that column as text."
        )

    def no_rows_error(self) -> InputError:
        return InputError(f"{self.label} has a header but no usable rows. Export it again.")


def _position(part: Part, name: str) -> int:
    keys = [name_key(each) for each in part.names]
    count = keys.count(name_key(name))
    if count != 1:
        raise InputError(
            f"{part.file} has {'more than one' if count else 'no'} column '{name}'. "
            "Each file needs it exactly once."
        )
    return keys.index(name_key(name))


def open_table(
    engine: Engine, source: Source, section: str, notes: Notes, expected: Sequence[str] = ()
) -> Table:
    """Open a source. `expected` are default column names, which help to find its header."""
    if not source.given:
        raise InputError(f"The key '{section}.path' is required.")
    if source.table:
        parts = [catalog_part(engine, source)]
    else:
        parts = Reader(engine, source, section, notes, wanted=expected).parts()
    label = source.table or str(source.path)
    return Table(engine, parts, section=section, options=source, label=label)
