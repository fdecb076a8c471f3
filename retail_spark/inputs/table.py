"""An input table whose columns are found by name and read by role."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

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
from retail_spark.inputs.stamps import Zones
from retail_spark.options.inputs import TableOptions
from retail_spark.problems import Notes

# Rows up to which files on disk are cleaned on the driver, which is quicker than starting a job.
SMALL_ROWS = 1_000_000
SESSION_ZONE = "spark.sql.session.timeZone"


@dataclass(frozen=True)
class Table:
    engine: Engine
    parts: Sequence[Part]
    section: str
    options: TableOptions
    label: str

    @cached_property
    def names(self) -> list[str]:
        names: dict[str, str] = {}
        for name in filter(None, (name for part in self.parts for name in part.names)):
            names.setdefault(name_key(name), name)
        return list(names.values())

    @property
    def form(self) -> str:
        return list_first(dict.fromkeys(part.form for part in self.parts), 3)

    @property
    def version(self) -> str | None:
        return self.parts[0].version

    @property
    def size(self) -> int:
        """About how many rows it has."""
        return sum(part.size() for part in self.parts)

    @property
    def is_small(self) -> bool:
        return all(part.on_disk for part in self.parts) and self.size <= SMALL_ROWS

    def check_roles(self, roles: Sequence[str]) -> None:
        for role in self.options.columns:
            if role not in roles:
                hint = suggest(role, roles) or f" Known keys here: {', '.join(roles)}."
                raise InputError(f"Unknown key '{self.section}.columns.{role}'.{hint}")

    def has(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def find(self, role: str, *other_names: str) -> str | None:
        """The name of the column that plays this role, if there is one."""
        if role in self.options.columns:
            return self.named(self.options.columns[role], f"{self.section}.columns.{role}")
        taken = {name_key(name) for name in self.options.columns.values()}
        free = (name for name in (role, *other_names) if name_key(name) not in taken)
        return next((name for name in free if self.has(name)), None)

    def need(self, role: str, *other_names: str) -> str:
        return self.find(role, *other_names) or self.named(role, f"{self.section}.columns.{role}")

    def named(self, name: str, key: str) -> str:
        """Check that the column that the config names under `key` is there."""
        if not self.has(name):
            raise InputError(
                f"{self.label} has no column '{name}'.{suggest(name, self.names)} Its columns "
                f"are {list_first(self.names, 30)}. Name the right one in {key}."
            )
        return name

    def holds_text(self, name: str) -> bool:
        return any(_place(part, name) in part.texts for part in self.parts)

    def scan(
        self,
        names: Iterable[str | None],
        clean: Callable[[Cells], Results],
        schemas: Mapping[str, str],
    ) -> Tables:
        """Clean these columns batch by batch: on the driver if the table is small, and otherwise
        on executors."""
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
        places = {name: _place(part, name) for name in names}
        rows, opened = part.feed(sorted(set(places.values())), self.is_small)
        zones = Zones(self.options.time_zone, self.engine.setting(SESSION_ZONE, "UTC"))
        facts = places, self.options.decimal or part.decimal, zones, part.zones, part.fault

        def work(batches: Iterable[pa.RecordBatch]) -> Iterator[Results]:
            return (clean(Cells(table, *facts)) for table in opened(batches))

        return run_scan(rows, work, schemas)

    def not_a_number(self, name: str, misread: str) -> InputError:
        where = f"{self.label}, column '{name}': '{misread[1:]}'"
        if misread.startswith("?"):
            return InputError(
                f"{where} could have a decimal mark or a thousands separator. "
                f"Set {self.section}.decimal to '.' or ','."
            )
        return InputError(f"{where} is not a number. Correct it, or leave the cell empty.")

    def spoilt_id(self, name: str, example: str) -> InputError:
        return InputError(
            f"{self.label}, column '{name}': a spreadsheet has rounded ids to the form "
            f"'{example}', and their digits are lost. Export again with that column as text."
        )

    def no_rows(self) -> InputError:
        return InputError(f"{self.label} has a header but no usable rows. Export it again.")


def _place(part: Part, name: str) -> int:
    keys = [name_key(each) for each in part.names]
    if (count := keys.count(name_key(name))) != 1:
        raise InputError(
            f"{part.file} has {'more than one' if count else 'no'} column '{name}'. "
            "Each file needs it exactly once."
        )
    return keys.index(name_key(name))


def open_table(
    engine: Engine, source: Source, section: str, notes: Notes, expected: Sequence[str] = ()
) -> Table:
    """`expected` are default column names, which help to find the header under a title."""
    if not source.given:
        raise InputError(f"The key '{section}.path' is required.")
    if source.table:
        return Table(engine, [catalog_part(engine, source)], section, source, source.table)
    parts = Reader(engine, source, section, notes, expected).parts()
    return Table(engine, parts, section, source, str(source.path))
