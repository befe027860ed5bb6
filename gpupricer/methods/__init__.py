"""The methods that a caller can name, each in its own file."""

from gpupricer.methods.analytic import Analytic
from gpupricer.methods.andersen_lake import AndersenLake
from gpupricer.methods.auto import Auto
from gpupricer.methods.base import Method, require_choice
from gpupricer.methods.binomial import Binomial
from gpupricer.methods.crank_nicolson import CrankNicolson
from gpupricer.methods.explicit import Explicit
from gpupricer.methods.implicit import Implicit
from gpupricer.methods.serk import Serk

METHODS: dict[str, type[Method]] = {
    method._name: method for method in (Auto, Analytic, Binomial, CrankNicolson, Implicit, Explicit, Serk, AndersenLake)
}


def choose_method(method: Method | str) -> Method:
    if isinstance(method, Method):
        return method
    require_choice("method", method, METHODS)
    return METHODS[method]()
