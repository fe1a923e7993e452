"""A deal as it would run if it had no calls."""

from sfsim.deals.deal import Deal
from sfsim.deals.model import DealModel
from sfsim.model.abilities import ClosedForm, Faulting, offers, why_not_exact
from sfsim.model.interface import Model, Traits
from sfsim.model.samples import Samples, Sampling, Simulated


class UncalledModel(DealModel[Deal]):
    """It has the inputs of the deal as written, so it takes the same cells."""

    def _running(self) -> Model:
        return self.deal.without_calls().to_model()

    def traits(self) -> Traits:
        return self._running().traits()

    def sample(self, sampling: Sampling) -> Simulated:
        return self._running().sample(sampling)

    def fault_message(self, sample: str, code: float) -> str:
        model = self._running()
        assert offers(model, Faulting)
        return f"{model.fault_message(sample, code)}. That is when the deal is not called"

    def why_not_exact(self) -> str | None:
        return why_not_exact(self._running())

    def exact(self) -> Samples:
        model = self._running()
        assert offers(model, ClosedForm)
        return model.exact()
