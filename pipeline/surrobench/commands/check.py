"""`surrobench check`: say what is wrong with a model."""

from surrobench.config.request import Request
from surrobench.errors import UserError
from surrobench.replay.conformance import examine
from surrobench.replay.fitting import Fitter

# Always with a limit: the fits then run in a process of their own, whose crash can be reported.
_TIME_LIMIT = 60.0


def check(request: Request) -> None:
    failed = []
    for entrant in request.entrants():
        label = entrant.model.label
        print(label)
        for finding in examine(Fitter(entrant.model, entrant.time_limit or _TIME_LIMIT)):
            verdict = "ok" if finding.passed else "FAILED"
            print(f"  {verdict:<8}{finding.subject:<34}{finding.detail}", flush=True)
            if not finding.passed:
                failed.append(label)
    if failed:
        names = ", ".join(dict.fromkeys(failed))
        raise UserError(f"{names} failed {len(failed)} of the checks; the lines above say why")
