"""Experiments that compare the methods. They use only the public interface, so they double as examples."""

from collections.abc import Callable

from gpupricer.studies.approximations import approximations
from gpupricer.studies.convergence import convergence, stencils
from gpupricer.studies.efficiency import efficiency, solvers
from gpupricer.studies.findings import Findings
from gpupricer.studies.stability import stability

STUDIES: dict[str, Callable[[], list[Findings]]] = {
    study.__name__: study for study in (convergence, efficiency, solvers, stencils, stability, approximations)
}
