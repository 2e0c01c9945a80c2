"""The downloads that depend on a page's fields, which the page's address holds.

Streamlit's own button would give the file for the values before the last edit.
"""

from collections.abc import Callable

import numpy as np
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from certpri_core.errors import CertPriError, InputError
from certpri_core.labeling import exports
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status

from . import server_state
from .desk_routes import error_response

TOP = 100
SORTINGS = {"Rank": "rank", "γ_L rank": "gamma_rank", "Last served": "served"}
STATUSES = {status.name.capitalize(): status for status in Status}


def listed_inputs(
    report: Report, statuses: list[str], predicted: int | None, input_id: str, sorting: str
) -> np.ndarray:
    """Return the inputs that the Queue's filters leave, in its order."""
    indices = report.find([STATUSES[name] for name in statuses], predicted, SORTINGS[sorting])
    if wanted := input_id.strip():
        return indices[indices == report.run.dataset.index_of(wanted)]
    return indices


def _queue(report: Report, query: QueryParams) -> Sheet:
    predicted = query.get("predicted", "").partition(":")[0]
    filters = query.getlist("status"), int(predicted) if predicted else None, query.get("id", "")
    return exports.listed(report, listed_inputs(report, *filters, query.get("sort", "Rank")))


_SHEETS: dict[str, Callable[[Report, QueryParams], Sheet]] = {
    "bugs": lambda report, query: exports.bugs(report, int(query.get("top", TOP))),
    "queue": _queue,
}


def _download(request: Request) -> Response:
    query, names = request.query_params, request.path_params
    try:
        run = server_state.current().workspace.as_user(request.user).run(names["run"])
        report = run.report(simulated=query.get("labels") == "Simulated")
        sheet = _SHEETS[names["sheet"]](report, query)
        return Response(
            sheet.content(), headers={"Cache-Control": "no-store"}, media_type="text/csv"
        )
    except CertPriError as error:
        return error_response(error)
    except (LookupError, ValueError):
        return error_response(InputError("The page's address cannot be read. Open the page anew."))


ROUTES = [Route("/download/{run}/{sheet}", _download)]
