"""This module fits many funds, here or on a Dask cluster. A ``Job`` says how to treat each one."""

import dataclasses
import inspect
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax
import pandas as pd

from jaxlevy import arguments
from jaxlevy.compiling import in_float64
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import shared_length
from jaxlevy.files import FreshFolder
from jaxlevy.fitting.fit import fit
from jaxlevy.fitting.funds import Fund, describe, folder_name
from jaxlevy.fitting.problem import Folder, Problem, Settings, padding_for
from jaxlevy.fitting.sampling import sample
from jaxlevy.fitting.side_by_side import side_by_side
from jaxlevy.likelihoods.registry import LIKELIHOODS
from jaxlevy.model.defaults import PROCESSES, default_model
from jaxlevy.model.model import Model
from jaxlevy.results import compat, diagnostics, layout
from jaxlevy.results.compat import Result
from jaxlevy.runtime.checkpoint import holding

if TYPE_CHECKING:
    from distributed import Client

ModelChoice = str | Model | Callable[[Observations], Model]


class Batch(NamedTuple):
    """What ``fit_many`` returns."""

    summary: pd.DataFrame  #: a row for each fund. Its ``status`` is "ok", "doubtful" or "failed"
    results: dict[str, Result]  #: for each fund that did not fail


class FundOutcome(NamedTuple):
    """A fund's row of the summary, and its result unless it failed."""

    name: str
    row: dict[str, Any]
    result: Result | None


@dataclasses.dataclass(frozen=True)
class Job:
    """How to treat each fund. Calling it raises nothing but an interrupt."""

    checkpoint: Folder | None
    x64: bool = dataclasses.field(default_factory=in_float64, kw_only=True)
    fresh: bool = dataclasses.field(default=False, kw_only=True)  #: empty each fund's checkpoint first
    padded: bool = dataclasses.field(default=True, kw_only=True)  #: so that the funds share compiled code

    def __call__(self, fund: Fund) -> FundOutcome:
        if fund.data is None:
            return failure(fund)
        try:
            with jax.enable_x64(self.x64), diagnostics.quiet():  # the summary gives the warnings
                with holding(folder := self._folder(fund)):
                    result = self.fit(fund.data, folder)
                if diagnostics.interrupted(result):
                    raise KeyboardInterrupt
                layout.label(result, fund.name, fund.notes)
                return FundOutcome(fund.name, self.row(fund, result), result)
        except Exception as error:
            return failure(fund, error)

    def on_worker(self, fund: Fund) -> FundOutcome:
        """Do the job on a Dask worker, with no checkpoint if the worker cannot write in that folder."""
        try:
            if self.checkpoint is not None:
                Path(self.checkpoint).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self.checkpoint).close()
        except OSError as error:
            note = f"It has no checkpoint: its worker cannot write in {self.checkpoint} ({error.strerror})."
            outcome = dataclasses.replace(self, checkpoint=None)(fund)
            return outcome._replace(row=outcome.row | {"notes": f"{outcome.row['notes']} {note}".lstrip()})
        return self(fund)

    def _folder(self, fund: Fund) -> Folder | None:
        if self.checkpoint is None:
            return None
        folder = Path(self.checkpoint) / folder_name(fund.name)
        return FreshFolder(folder) if self.fresh else folder

    def padding(self, data: Observations, checkpoint: Folder | None) -> int:
        """Return the length to pad a fund to, or 0."""
        return padding_for(checkpoint, shared_length(len(data)) if self.padded else 0)

    def uses_one_core(self, data: Observations) -> bool:
        """Say whether this fund's fit leaves the other cores free for other funds, as a population does."""
        raise NotImplementedError

    def fit(self, data: Observations, checkpoint: Folder | None) -> Result:
        """Fit one fund."""
        raise NotImplementedError

    def figures(self, result: Result) -> dict[str, Any]:
        """Return a fund's own columns of the summary."""
        raise NotImplementedError

    def row(self, fund: Fund, result: Result) -> dict[str, Any]:
        """Return a fund's whole row of the summary."""
        table = diagnostics.table(result)
        problems = diagnostics.problems(result)
        row = {"status": "doubtful" if problems else "ok", "periods": result.observed_data.sizes["time"]}
        row |= self.figures(result) | {"ess_bulk": table["ess_bulk"].min(), "r_hat": table["r_hat"].max()}
        return row | {"notes": " ".join([*problems, *fund.notes])}


@dataclasses.dataclass(frozen=True)
class FitJob(Job):
    """The job of ``fit_many``, which calls ``fit`` on each fund."""

    model: ModelChoice
    options: Mapping[str, Any]  #: keywords for ``fit``

    def __post_init__(self) -> None:
        if not (isinstance(self.model, Model) or callable(self.model)):
            arguments.choice("model", self.model, PROCESSES)
        inspect.signature(fit).bind(None, None, **self.options)

    def fit(self, data: Observations, checkpoint: Folder | None) -> Result:
        options = dict(self.options)
        progress = options.pop("progress", None)
        settings = Settings(**options, padded_to=self.padding(data, checkpoint))
        problem = Problem.of(self._model(data), data, settings)
        return sample(problem.with_checkpoint(checkpoint, settings.identity()), progress)

    def uses_one_core(self, data: Observations) -> bool:
        kind = LIKELIHOODS.get(self.options.get("method", ""))
        return kind is not None and kind.takes_many_draws and self.options.get("progress") is not True

    def figures(self, result: Result) -> dict[str, Any]:
        row: dict[str, Any] = {}
        for name, estimate in diagnostics.table(result).iterrows():
            row |= {str(name): estimate["mean"], f"{name} sd": estimate["sd"]}
        return row

    def _model(self, data: Observations) -> Model:
        if isinstance(self.model, str):
            return default_model(data, self.model)
        return self.model(data) if callable(self.model) else self.model


def failure(fund: Fund, error: BaseException | None = None) -> FundOutcome:
    """Return the outcome of a fund that could not be read or, given the error, fitted."""
    notes = fund.notes if error is None else (describe(error), *fund.notes)
    return FundOutcome(fund.name, {"status": "failed", "notes": " ".join(notes)}, None)


def summarise(funds: list[Fund], rows: Mapping[str, dict[str, Any]]) -> pd.DataFrame:
    """Return the table of these rows, in the funds' order and with the notes last."""
    frame = pd.DataFrame.from_dict({f.name: rows[f.name] for f in funds if f.name in rows}, orient="index")
    ordered = frame.reindex([fund.name for fund in funds if fund.name in rows]).rename_axis("fund")
    return ordered[[*frame.columns.drop("notes"), "notes"]]


def outcomes(funds: list[Fund], job: Job, scheduler: "str | Client | None") -> Iterator[FundOutcome]:
    """Do the job for each fund, on the Dask ``scheduler`` if there is one, and yield each outcome as it is ready."""
    lengths = [len(fund.data) for fund in funds if fund.data is not None]
    if len(lengths) > 1 and len(set(lengths)) == 1:  # as in most wide tables
        job = dataclasses.replace(job, padded=False)
    if scheduler is not None:
        return _on_cluster(funds, job, scheduler)
    if len(funds) > 1 and all(fund.data is None or job.uses_one_core(fund.data) for fund in funds):
        return side_by_side(job, funds)
    return map(job, funds)


def _on_cluster(funds: list[Fund], job: Job, scheduler: "str | Client | None") -> Iterator[FundOutcome]:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "A Dask cluster needs the package distributed: install jaxlevy's extra [dask]."
        ) from None
    own = not isinstance(scheduler, distributed.Client)
    client = cast("Client", distributed.Client(scheduler, set_as_default=False) if own else scheduler)
    try:
        # Dask blames a dead worker on every task that it held. So suspects get a second try, one at a time.
        rounds = [(funds, False)]
        while rounds:
            members, last_try = rounds.pop(0)
            futures = {
                client.submit(_remotely, lambda f=fund: job.on_worker(f), pure=False): fund
                for fund in members
            }
            for future in distributed.as_completed(list(futures), loop=client.loop):
                fund = futures.pop(future)
                try:
                    outcome = future.result()
                except Exception as error:
                    if isinstance(error, distributed.KilledWorker) and not last_try:
                        rounds.append(([fund], True))
                        continue
                    outcome = failure(fund, error)
                yield outcome._replace(result=outcome.result and compat.assemble(*outcome.result))
    finally:
        if own:
            client.close()


def _remotely(work: Callable[[], FundOutcome]) -> FundOutcome:
    """Do the work, and return its result as plain datasets. The closure keeps Dask from looking into the arguments."""
    outcome = work()
    result = outcome.result
    return outcome._replace(result=None if result is None else (compat.groups(result), dict(result.attrs)))
