"""All that the adapter takes from qiskit-ibm-runtime beyond its public API. A later version may move any of it."""

import importlib
import operator
from typing import Any

import qiskit_ibm_runtime
from requests.adapters import HTTPAdapter, Retry

from qlbm_compiler.backends.patience import is_given_up
from qlbm_compiler.backends.provider import RefusedError

_TESTED = "0.52.1"
_SESSION = "_api_client._session"


def moved(what: object) -> RefusedError:
    return RefusedError(
        f"qiskit-ibm-runtime {qiskit_ibm_runtime.__version__} has moved a part that this adapter needs ({what}); "
        f"upgrade qlbm-compiler, or run: pip install qiskit-ibm-runtime=={_TESTED}"
    )


def default_url(url: str, *others: Any) -> str:
    return str(_imported("api.utils", "default_runtime_url_resolver")(url, *others))


def prepared_circuits(pubs: list[Any], options: Any, shots: int, backend: Any) -> list[Any]:
    """The circuits as the Sampler would send them, with their error suppression."""
    try:
        program, _ = _imported("executor_sampler.prepare", "prepare")(pubs, options, shots, backend=backend)
        return [item.circuit for item in program.items]
    except (TypeError, AttributeError) as error:
        raise moved(error) from None


def last_status(job: Any) -> str:
    """Without a request. `job.status()` goes on to fetch a failed job's log, and raises if there is none."""
    return str(_attribute(job, "_status"))


def reason_for_ending(job: Any) -> str:
    """The client has no public way to read that of a cancellation."""
    return str(_attribute(job, "_reason") or _attribute(job, "_error_message") or "")


def post_at_most_once(backend: Any) -> None:
    """The client posts a job again after a 5xx, and IBM has no idempotency key, so that could pay twice."""
    adapters = _attribute(backend, f"{_SESSION}.adapters")
    adapters.update({prefix: _PostingOnce(old) for prefix, old in adapters.items() if type(old) is not _PostingOnce})


class _PostingOnce(HTTPAdapter):  # type: ignore[misc]
    def __init__(self, usual: Any) -> None:
        super().__init__(max_retries=Retry(connect=3, read=False, other=0))  # Until it connects, nothing has left.
        self._usual = usual

    def send(self, request: Any, **options: Any) -> Any:
        if is_given_up():
            raise RefusedError("the call was given up")
        send = super().send if request.method == "POST" else self._usual.send
        return send(request, **options)


def _imported(module: str, name: str) -> Any:
    try:
        return _attribute(importlib.import_module(f"qiskit_ibm_runtime.{module}"), name)
    except ImportError:
        raise moved(module) from None


def _attribute(owner: Any, path: str) -> Any:
    try:
        return operator.attrgetter(path)(owner)
    except AttributeError:
        raise moved(path) from None
