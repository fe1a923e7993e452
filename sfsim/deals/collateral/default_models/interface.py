"""What every model of defaults gives the deal above it."""

import abc
from dataclasses import dataclass

from sfsim.deals.collateral.flows import Collateral
from sfsim.deals.collateral.terms import CreditTerms
from sfsim.model.abilities import Tilt
from sfsim.model.samples import Sampling


@dataclass
class DefaultModel(abc.ABC):
    """From a deal's pool to its flows on one path. It lives for one trace."""

    deal: CreditTerms

    @abc.abstractmethod
    def collateral(self, sampling: Sampling | None) -> Collateral:
        """On the sampled path, or with None in the one scenario of a deal that is certain."""

    def importance_tilts(self) -> list[Tilt]:
        """Adverse shifts, in deviations, of the market and of the names' own risks together."""
        return []

    def cpu_block(self) -> int:
        """The paths that are best simulated at once."""
        return 1024

    def path_bytes(self) -> int:
        """What a path holds besides its periods."""
        return 0
