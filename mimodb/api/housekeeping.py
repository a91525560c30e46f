"""The methods that show what a database holds, add to it from outside, and look after it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import DatabaseBase, load_plugins, warn
from mimodb.errors import MimodbError, unknown
from mimodb.options.arguments import flag, optional, several, text
from mimodb.options.flags import Array, File, Files, Number, spelt_out
from mimodb.options.sweeps import descriptions_in, parse_snrs
from mimodb.planning.settings import CurveFilters, ImportSettings
from mimodb.store import schema
from mimodb.store.connection import Store
from mimodb.store.engines import log_files
from mimodb.store.location import Location

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.store.merge import Merged


class Housekeeping(DatabaseBase):
    @spelt_out
    def list(self, **filters: Unpack[CurveFilters]) -> pd.DataFrame:
        """A row for each curve, with its kind, SNR range, budget, studies, version and date."""
        from mimodb.analysis.results.inventory import curve_rows

        return curve_rows(self._store, self._points(filters))

    @spelt_out
    def delete(self, *, yes: bool = True, **filters: Unpack[CurveFilters]) -> pd.DataFrame:
        """Delete results and their unfinished blocks, and return what went, as `list` shows it.

        It needs a filter. With `yes=False` it deletes nothing, and returns what would go.
        """
        from mimodb.analysis.results.inventory import curve_rows
        from mimodb.store.deletion import deletable, delete_points, give_space_back

        if not (given := [value for value in filters.values() if value is not None]):
            raise MimodbError("delete needs a filter, such as --demod or --study; `mimodb list` shows what there is")
        if not all(several(lambda _, item: item, "a filter", value) for value in given):
            raise MimodbError("delete takes no empty list as a filter")
        points, study = self._points(filters), optional(text, "study", filters.get("study"))
        with self._store.reading() as connection:
            going = deletable(connection, points.point_id.tolist(), study)
        rows = curve_rows(self._store, points[points.point_id.isin(going)])
        if len(going) < len(points):
            others = "stored BER results" if study is None else "other studies or stored BER results"
            warn(f"{len(points) - len(going)} of the {len(points)} points stay, since {others} rest on them")
        has_deleted = flag("yes", yes) and delete_points(self._store, points.point_id.tolist(), study)
        if has_deleted and not give_space_back(self._store):
            warn("the database is too busy, or its disk too full, to shrink now; new results will reuse the space")
        return rows

    def _points(self, filters: Mapping[str, object]) -> pd.DataFrame:
        from mimodb.analysis.results.inventory import chosen_points

        for key in filters.keys() - CurveFilters.__annotations__.keys():
            raise unknown("filter", key, CurveFilters.__annotations__)
        usual = dict(filters)
        kinds, codes = (
            [each for item in several(text, key, usual.pop(key, None)) for each in descriptions_in(item)]
            for key in ("kind", "code")
        )
        snrs = [] if (snr := usual.pop("snr", None)) is None else parse_snrs(snr)
        return chosen_points(self._dataset(usual), kinds, codes, snrs)

    @spelt_out
    def import_llrs(
        self,
        file: File | Array | Mapping[str, Array] | None = None,
        name: str | None = None,
        *,
        snr: Number | None = None,
        sign: str = "p1/p0",
        bits: File | Array | None = None,
        llrs: File | Array | None = None,
        **settings: Unpack[ImportSettings],
    ) -> pd.DataFrame:
        """Add dumped bits and LLRs to the curve `name`. `sign="p0/p1"` says that they are log P(0)/P(1).

        They come from one `file`, or from `bits` and `llrs`, each a file or an array.
        """
        import pandas as pd

        from mimodb.planning.imported import dump_sources, imported_blocks
        from mimodb.store.enqueue import add_finished
        from mimodb.worker.machine import origin
        from mimodb.worker.summaries import refresh

        library = self._library()
        if name is None:
            raise MimodbError("import_llrs needs a name for the curve")
        sources = dump_sources(file, llrs, bits)
        blocks = imported_blocks(sources, name, snr, text("sign", sign).lower(), settings, library)
        self._reconnecting(lambda: schema.create_if_missing(self._store))
        is_new = self._reconnecting(lambda: add_finished(self._store, blocks, library.in_use, origin()))
        self._reconnecting(lambda: refresh(self._store, only_due=True))
        return pd.DataFrame(
            {"demodulator": point.curve.demodulator, "snr_db": point.snr_db, "samples": block.vectors}
            | {"new": is_new[point]}
            for point, _, block in blocks
        )

    def merge(self, other: File) -> Merged:
        """Copy another database's results and unfinished work into this one."""
        from mimodb.store.merge import merge
        from mimodb.worker.summaries import refresh

        location = Location.of(other)
        # Read-only leaves a crashed source's log as it is; on a clean file it would leave an empty log behind.
        source = Store(location, read_only=bool(location.path and log_files(location.path)[0].exists()))
        try:
            schema.require(source, any_age=True)
            self._reconnecting(lambda: schema.create_if_missing(self._store))
            merged = self._reconnecting(lambda: merge(self._store, source))
        finally:
            source.close()
        self._reconnecting(lambda: refresh(self._store))
        return merged

    def demodulators(self, plugin: Files = None) -> pd.DataFrame:
        """What can be enqueued, with parameters, defaults and limits."""
        import pandas as pd

        from mimodb.demod.listing import listing

        load_plugins(plugin)
        return pd.DataFrame(listing())

    def upgrade(self) -> Path | None:
        """Create the database or bring its schema and estimates up to date. Returns the backup of a SQLite file."""
        from mimodb.worker.machine import is_running_worker
        from mimodb.worker.summaries import refresh

        backup = schema.upgrade(self._store, is_running_worker)
        refresh(self._store)
        return backup
