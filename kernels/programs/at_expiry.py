"""The kernel that only reads the terms."""

from gpupricer.kernels.programs.common import Arguments, kernel
from gpupricer.kernels.rows import PRICE
from gpupricer.kernels.terms.admission import admitted
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.forwards import forward_at
from gpupricer.lanes import Rows


@kernel(registers=1, most_lanes=1 << 13)
def terms_at_expiry(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    """Leaves what curves and forwards come to in their terms' rows, and the forward in PRICE. It refuses nothing."""
    contract, _ = admitted(sheet, contract, arguments.layout)
    sheet[PRICE] = forward_at(contract, 0.0)
