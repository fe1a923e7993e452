"""Random cash deals, risky enough to trip every test."""

import numpy as np

import sfsim


def cash_deal(seed, indenture=False):
    """With `indenture`, the deal also draws on a CLO's terms and on real dates."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.55, **keys):
        return {key: value for key, value in keys.items() if rng.random() < chance}

    def between(low, high):
        return float(rng.uniform(low, high))

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    names, notes, above = 12, [], 0.0
    for at, size in enumerate([between(0.4, 0.55), *rng.uniform(0.05, 0.12, 3).tolist()]):
        above += size
        note = {"name": "ABCD"[at], "size": size, pick("coupon", "margin"): between(0.01, 0.06)}
        note |= maybe(oc_trigger=1 + (1 / above - 1) * between(0.3, 0.9), ic_trigger=between(1, 2))
        note |= maybe(0.3, day_count="act/360")
        note |= maybe(0.6, **pick({"pari_passu": True}, {"deferrable": False})) if at == 1 else {}
        notes.append(note | (maybe(0.4, deferred=0.01, pari_passu=True) if at == 3 else {}))
    tape = {
        "name": [f"N{at}" for at in range(names)],
        "par": rng.uniform(1, 3, names).tolist(),
        "coupon": rng.uniform(0.03, 0.08, names).tolist(),
        "floating": (rng.random(names) < 0.5).tolist(),
        "maturity": rng.uniform(3, 9, names).tolist(),
        "recovery": rng.uniform(0.1, 0.6, names).tolist(),
        "hazard": rng.uniform(0.02, 0.12, names).tolist(),
    } | maybe(
        amortization=[pick("bullet", "level") for _ in range(names)],
        status=["defaulted", "deferring"] + ["performing"] * (names - 2),
    )
    defers = seed % 3 == 0
    default = {"oc_trigger": between(0.9, 1.2)} | pick({}, {"remedy": "liquidate", "discount": 0.3})
    deal = {
        "format": 1,
        "kind": "cash",
        "horizon": 8,
        "rate": 0.03,
        "payments_per_year": 2,
        "pool": {"tape": tape, "recovery_lag": pick(0, 0.5, 1.5)},
        "defaults": {"copula": "gaussian", "correlation": 0.4}
        | ({"deferral": {"cure_rate": 0.3, "years": 2}} if defers else {}),
        "notes": [*notes, {"name": "equity"}],
        "fees": maybe(
            0.8,
            senior={"rate": 0.004, "fixed": 0.002} | maybe(cap=0.005, arrears=0.004),
            junior={"rate": 0.003} | maybe(cap=0.002),
        ),
        "haircuts": maybe(defaulted=0.8, deferring=0.7),
        "waterfall": maybe(0.35, principal_order="pro-rata"),
    } | maybe(
        forward=rng.uniform(0, 0.07, 10).tolist(),
        prepayments={"cpr": between(0, 0.2)},
        reserve={"target": 0.02, "balance": 0.005, "rate": 0.02},
        swap={"notional": 0.5, "fixed_rate": 0.05, "years": 5, "pay": pick("fixed", "floating")},
        turbo={"share": 0.4, "order": pick("reverse", "sequential", "pro-rata"), "after": 2},
        event_of_default=default,
        auction_call={"after": 3, "discount": between(0.05, 0.3)},
        **({} if defers else {"reinvestment": {"years": 3, "price": 0.97}}),
    )
    if seed % 4 in (0, 2):
        deal["accounts"] = {"principal": {"balance": 1.5}}
        tape["amortization_years"] = [0, 4, 30] * (names // 3)
    if not indenture:
        return sfsim.load(deal)

    for note in notes:
        note |= maybe(floor=between(0, 0.05)) if "margin" in note else {}
    tape |= {"rating": [pick("B1", "B3", "Caa1", "Caa2") for _ in range(names - 1)] + ["Caa3"]}
    tape |= {"price": rng.uniform(0.5, 1.02, names).tolist()} | maybe(
        floor=[pick(-1.0, 0.01, 0.045) for _ in range(names)],
        day_count=[pick("30/360", "act/360", "act/365") for _ in range(names)],
        obligor=[f"O{at // 2}" for at in range(names)],
    )
    tape["maturity"] = rng.uniform(0.1, 9, names).tolist()
    deal["haircuts"]["ccc"] = {"limit": between(0, 0.3)} | maybe(
        0.4, share=rng.uniform(0, 0.6, 5).tolist(), price=0.6
    )
    deal["fees"] |= maybe(0.8, incentive={"share": 0.3, "hurdle": between(0, 0.1), "outlay": 0.3})
    deal["fees"].get("senior", {}).update(maybe(runs_until="end"))
    deal.get("reserve", {}).update(maybe(earnings="interest"))
    deal["waterfall"] |= maybe(interest_before_cure=True)
    default |= maybe(note=pick("A", "B", "C"))
    deal |= maybe(
        0.7,
        optional_call={"after": 2, "equity_price": between(0, 1)} | maybe(discount=between(0, 0.1)),
        clean_up_call={"factor": between(0.2, 0.6), "discount": 0.05},
    )
    if not defers:
        bought = maybe(margin=0.04, maturity=between(1, 6), recovery=0.5)
        bought |= pick({}, {"rating": "B3"}, {"hazard": 0.06})
        deal["reinvestment"] = {"years": 3, "price": between(0.9, 1.02)} | bought
        deal["interest_diversion"] = {"trigger": 1 / above * between(1, 1.2), "share": 0.6}
        deal["interest_diversion"] |= maybe(0.3, note="C")
    if seed % 2:
        del deal["horizon"]
        deal |= {"start_date": "2026-06-30", "first_payment_date": "2026-08-20"}
        deal |= maybe(0.7, last_payment_date="2026-02-20")
        deal["maturity_date"] = pick("2034-02-20", "2033-12-05")
    return sfsim.load(deal)
