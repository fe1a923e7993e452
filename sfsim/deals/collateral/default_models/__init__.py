"""How a pool's flows come about: a class for each model of defaults."""

from sfsim.deals.collateral.default_models.copula import FactorCopula
from sfsim.deals.collateral.default_models.curves import CDR, SDA, IndustryCurve, OwnCurve
from sfsim.deals.collateral.default_models.interface import DefaultModel
from sfsim.deals.collateral.default_models.name_by_name import NameByName
from sfsim.deals.collateral.default_models.spread import SpreadFactor
from sfsim.deals.collateral.default_models.table import CashFlowTable
from sfsim.deals.collateral.defaults import SPREAD
from sfsim.deals.collateral.terms import CreditTerms

# By the key that chooses each. Only those that draw names can serve a portfolio's deals.
BY_NAME: dict[str, type[NameByName]] = {"copula": FactorCopula, SPREAD: SpreadFactor}
_MODELS: dict[str, type[DefaultModel]] = {
    "cdr": CDR,
    "sda": SDA,
    "history": IndustryCurve,
    "model": OwnCurve,
    "cash_flows": CashFlowTable,
    **BY_NAME,
}


def default_model(deal: CreditTerms) -> DefaultModel:
    return _MODELS[deal.default_model_key](deal)
