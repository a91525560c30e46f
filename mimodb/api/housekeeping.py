"""The methods that show what a database holds, add to it from outside, and look after it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import DatabaseBase, load_plugins, selection_of, warn
from mimodb.errors import MimodbError, unknown
from mimodb.options.arguments import flag, several, text
from mimodb.options.command_line import command_line
from mimodb.options.flags import Array, File, Files, Number, spelt_out
from mimodb.options.plurals import counted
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
    """The methods of `Database` that list, delete, import, merge and upgrade results."""

    @spelt_out
    def list(self, **filters: Unpack[CurveFilters]) -> pd.DataFrame:
        """List the curves that the database holds. A curve is one demodulator on one link, over its SNRs.

        Args:
            **filters: The keywords below select the stored results. The default is all of them. Each but `study` and
                `request` takes one value or several. A demodulator's name selects all its versions.

        Returns:
            A table with a row for each curve. It has `kind`, the link's columns (`tx`, `rx`, `modulation` and so on),
            `demodulator`, `version`, `seed`, further `settings` as text, `from_snr_db`, `to_snr_db`, the number of
            `points`, `budget` (the most vectors, channels or frames at a point), the number of `unfinished` blocks of
            work, `studies`, the UTC `date` of the last result, and `note`.

        Example:
            List the outage curves of MMSE::

                db.list(kind="outage", demod="mmse")
        """
        from mimodb.analysis.results.inventory import curve_rows

        return curve_rows(self._store, self._points(filters), self._library())

    @spelt_out
    def delete(self, *, yes: bool = True, **filters: Unpack[CurveFilters]) -> pd.DataFrame:
        """Delete results and their unfinished work, without asking.

        Points that correct the LLRs of a remaining BER result are kept. If you delete a `study` or a `request`, so are
        the points that belong to other requests too, and the work that those want.

        Args:
            yes: Whether to delete. With False, it only returns what would be deleted.
            **filters: The keywords below select the results, and at least one is required. Each but `study` and
                `request` takes one value or several. A demodulator's name selects all its versions.

        Returns:
            A table of what was deleted, with a row for each curve and the columns of `list`. It can be empty although a
            request was deleted, which `attrs["has_request"]` tells.

        Example:
            See what would be deleted, and then delete it::

                print(db.delete(demod="zf", tx=2, yes=False))
                db.delete(demod="zf", tx=2)
        """
        from mimodb.analysis.results.inventory import curve_rows
        from mimodb.store.deletion import deletable, delete_points, give_space_back

        if not (given := [value for value in filters.values() if value is not None]):
            raise MimodbError(
                "delete needs a filter, such as --demod or --study; `mimodb list` shows what the database holds"
            )
        if not all(several(lambda _, item: item, "a filter", value) for value in given):
            raise MimodbError("delete takes no empty list as a filter; give each filter at least one value")
        points = self._points(filters)
        selector, _ = selection_of({key: filters.get(key) for key in ("study", "request")})
        with self._store.reading() as connection:
            deletable_ids = deletable(connection, points.point_id.tolist(), selector)
        rows = curve_rows(self._store, points[points.point_id.isin(deletable_ids)], self._library())
        rows.attrs["has_request"] = selector is not None and len(points) > 0
        if len(deletable_ids) < len(points):
            others = "stored BER results" if selector is None else "other requests or stored BER results"
            kept = len(points) - len(deletable_ids)
            verb, pronoun = ("stays", "it") if kept == 1 else ("stay", "them")
            warn(f"{kept} of the {counted(len(points), 'point')} {verb} in the database, since {others} need {pronoun}")
        has_deleted = flag("yes", yes) and delete_points(self._store, points.point_id.tolist(), selector)
        if has_deleted and not give_space_back(self._store):
            warn(
                "the results are deleted, but the database is too busy, or its disk too full, to shrink now; new "
                "results will reuse the space"
            )
        return rows

    def _points(self, filters: Mapping[str, object]) -> pd.DataFrame:
        """Return a table with a row for each stored point that the filters select."""
        from mimodb.analysis.results.inventory import chosen_points

        for key in filters.keys() - CurveFilters.__annotations__.keys():
            raise unknown("filter", key, CurveFilters.__annotations__)
        dataset_filters = dict(filters)
        kinds, codes = (
            [name for item in several(text, key, dataset_filters.pop(key, None)) for name in descriptions_in(item)]
            for key in ("kind", "code")
        )
        snrs = [] if (snr := dataset_filters.pop("snr", None)) is None else parse_snrs(snr)
        return chosen_points(self._dataset(dataset_filters), kinds, codes, snrs)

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
        """Store sent bits and their LLRs from another simulator or from hardware, as points of a capacity curve.

        Different data under one name and SNR add up, and the same data counts only once.

        Args:
            file: A file, or a mapping of arrays, with the columns or arrays `bit` and `llr`, and optionally `position`
                and `snr_db`. If `bits` is given, it is a file or an array of the LLRs alone.
            name: The name under which the curve appears as a demodulator. It is required.
            snr: The SNR in dB, if the data has no `snr_db`.
            sign: "p1/p0" if the LLRs are log P(1)/P(0), or "p0/p1" if they are log P(0)/P(1).
            bits: The sent bits, as a file or an array of the same shape as the LLRs.
            llrs: The LLRs, as a file or an array, instead of `file`. An array is flat in transmit order, or has a shape
                such as (n, tx · bits per symbol) or (n, tx, bits per symbol).
            **settings: The keywords below describe the one link that the data comes from, and how to read the data. The
                link defaults to 4x4 Gray 4-QAM on Rayleigh fading with perfect CSI.

        Returns:
            A table with a row for each SNR. It has `demodulator`, `snr_db`, the number of `samples`, and `new`, which
            is false if the database already had this data.

        Example:
            Import the exact LLRs of BPSK on AWGN at 0 dB::

                rng = np.random.default_rng(0)
                bits = rng.integers(0, 2, 10_000)
                llrs = rng.normal(4 * (2 * bits - 1), 8**0.5)
                db.import_llrs(name="fpga", bits=bits, llrs=llrs, snr=0, tx=1, rx=1, modulation="bpsk", channel="awgn")
        """
        import pandas as pd

        from mimodb.planning.imported import dump_sources, imported_blocks
        from mimodb.store.enqueue import add_finished
        from mimodb.worker.machine import origin
        from mimodb.worker.summaries import refresh

        library = self._library()
        if name is None:
            raise MimodbError("import_llrs needs a name for the curve, such as name='fpga'")
        sources = dump_sources(file, llrs, bits)
        blocks = imported_blocks(sources, name, snr, text("sign", sign).lower(), settings, library)
        self._reconnecting(lambda: schema.create_if_missing(self._store))
        command = command_line(
            ["import-llrs", sources[0].name if isinstance(sources[0], Path) else "ARRAY"],
            {"name": name, "snr": [point.snr_db for point, _, _ in blocks], **settings},
        )
        is_new = self._reconnecting(lambda: add_finished(self._store, command, blocks, library.in_use, origin()))
        self._reconnecting(lambda: refresh(self._store, only_due=True))
        return pd.DataFrame(
            {"demodulator": point.curve.demodulator, "snr_db": point.snr_db, "samples": block.vectors}
            | {"new": is_new[point]}
            for point, _, block in blocks
        )

    def merge(self, other: File) -> Merged:
        """Copy another database's results and unfinished work into this one.

        Args:
            other: The path of a SQLite file, or a postgresql:// URL.

        Returns:
            An object that counts blocks of work: `copied` were new, `shared` were in both databases, and `queued` were
            unfinished in the other database and are now queued here.

        Example:
            Add the results from another machine::

                print(db.merge("laptop.sqlite").copied)
        """
        from mimodb.store.merge import merge
        from mimodb.worker.summaries import refresh

        location = Location.of(other)
        # Opening read-only preserves the write-ahead log of a source that crashed. A file without a log is opened
        # normally, because opening it read-only would leave an empty log behind.
        source = Store(location, read_only=bool(location.path and log_files(location.path)[0].exists()))
        try:
            schema.require(source, any_schema=True)
            self._reconnecting(lambda: schema.create_if_missing(self._store))
            merged = self._reconnecting(lambda: merge(self._store, source))
        finally:
            source.close()
        self._reconnecting(lambda: refresh(self._store))
        return merged

    def demodulators(self, plugin: Files = None) -> pd.DataFrame:
        """List the demodulators and bounds that can be simulated.

        Args:
            plugin: One or more Python files that define your own demodulators with `mimodb.demodulator`.

        Returns:
            A table with a row for each demodulator. It has `name`, `family`, `output` ("soft", "hard" or "bound"),
            `parameters` with their defaults and ranges, `limits` on the link, `summary`, `aliases`, and `priors`, which
            says whether it takes prior LLRs from a decoder.

        Example:
            Show the parameters of each demodulator::

                print(db.demodulators()[["name", "parameters"]])
        """
        import pandas as pd

        from mimodb.demod.listing import listing

        load_plugins(plugin)
        return pd.DataFrame(listing())

    def upgrade(self) -> Path | None:
        """Create the database, or bring its schema and its estimates up to date.

        Returns:
            The path of the backup that is first made of an existing SQLite file, or None for any other database.

        Example:
            Upgrade a database that an older release wrote::

                backup = db.upgrade()
        """
        from mimodb.worker.machine import is_running_worker
        from mimodb.worker.summaries import refresh

        backup = schema.upgrade(self._store, is_running_worker)
        refresh(self._store)
        return backup
