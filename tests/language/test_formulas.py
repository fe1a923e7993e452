"""Reading, refusing and working out formulas."""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfsim
from sfsim import limits
from sfsim.deals.formulas.parsing import parse
from sfsim_kernels.formulas.evaluation import Evaluator, Scope, Value
from tests.language.deals import STEPS, TABLE, Ledger, deal

X = {"x": 2.5, "y": -4.0, "z": 0.0}


def worked_out(text):
    """Its value, and whether it has none."""
    with jax.enable_x64(True):
        scope = Scope(lambda node, _: Value(jnp.asarray(X[node.value])), 0)
        value = Evaluator(jnp.ones(()), None).value(parse(text), scope)
        return value.number.item(), value.fault is not None and bool(value.fault > 0)


def _compound(inner):
    def joined(form, *parts):
        return st.tuples(*parts).map(lambda texts: form.format(*texts))

    test = joined("{} {} {}", inner, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), inner)
    test |= joined("{} < {} <= {}", inner, inner, inner)
    tests = test | joined("not {} {} {}", test, st.sampled_from(["and", "or"]), test)
    return st.one_of(
        joined("({} {} {} {} {})", *[inner, st.sampled_from("+-*/")] * 2, inner),
        joined("{}({}, {})", st.sampled_from(["min", "max"]), inner, inner),
        joined("abs(-{})", inner),
        joined("({} if {} else {})", inner, tests, inner),
        joined("({} * ({}))", inner, tests),
    )


FORMULAS = st.recursive(
    st.sampled_from([*X, "0", "1", "2", "0.5", "1_000"]), _compound, max_leaves=12
)


@given(FORMULAS)
@settings(max_examples=300)
def test_generated_formulas_have_the_values_that_python_gives_them(text):
    value, undefined = worked_out(text)
    try:
        expected = eval(text, dict(X))
    except ZeroDivisionError:
        assert undefined and math.isfinite(value)
    else:
        assert not undefined and value == pytest.approx(expected, rel=1e-12, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(
            ("4.5% * 200", 9),
            ("5% - x", -2.45),
            ("125bp + 1 bp", 0.0126),
            ("5% if x > 1 else 1", 0.05),
        ),
        *(("x ** 2", 6.25), ("y ** 3", -64), ("-2 ** 2", -4), ("z ** 0", 1), ("z ** 2", 0)),
        *(("1.21 ** (1 / 2)", 1.1), ("max(0,100)", 100), ("0.1 + 0.2 == 0.3", 1), ("true", 1)),
        ("2026-11-15 < '2026-11-16'", 1),
    ],
)
def test_values(text, expected):
    assert worked_out(text) == (pytest.approx(expected), False)


@pytest.mark.parametrize("text", ["y ** 0.5", "z ** -1", "9 ** 9 ** 9"])
def test_powers_with_no_value(text):
    assert worked_out(text) == (0, True)


WORDS = [
    *(
        "pool.balance",
        "A.balance",
        "A-1.balance",
        "cash",
        "terms.x",
        "formulas.f",
        "date",
        "period",
    ),
    *("min", "previous", "if", "else", "and", "not", "in", "is", "lambda", "for", "await", "None"),
    *("__import__", "__class__", "1", "2.5", "1e999", "0x1f", "3j", "5%", "2026-01-31", "1_"),
    *"()[]{},.:=<>!+-*/%@'\"\\#; \n\0é²",
]


@given(
    st.lists(st.sampled_from(WORDS), max_size=9), st.sampled_from(["", " "]), st.text(max_size=3)
)
@settings(max_examples=1500)
def test_any_text_is_a_formula_or_is_refused_with_its_key_and_a_mark(words, gap, noise):
    try:
        deal(
            formulas={"f": "1", "g": gap.join(words) + noise * (len(words) % 4 == 0)},
            terms={"x": 1},
        )
    except sfsim.InputError as error:
        first, shown, mark = str(error).split("\n")
        assert first.startswith("formulas.g: ") and (first + shown).isprintable()
        assert re.fullmatch(r" *\^+", mark) and len(mark) <= len(shown) + 1


def refusal(text, key="limit", **keys):
    with pytest.raises(sfsim.InputError) as error:
        deal(STEPS[0] | {key: text}, **keys)
    message, shown, mark = str(error.value).split("\n")
    return message, shown[mark.index("^") : len(mark)]


@pytest.mark.parametrize(
    ("text", "message", "marked"),
    [
        ("1 + pool.balanse", "did you mean 'pool.balance'", "pool.balanse"),
        ("cushion * 2", "did you mean 'terms.cushion'", "cushion"),
        ("2 * A-1.balance", "did you mean 'A.balance'", "A-1.balance"),
        ("maxx(1, 2)", "did you mean 'max'", "maxx"),
        ("min(1)", "2 or more", "min(1)"),
        ("max(cash, 250,000)", "thousands", "250,000"),
        ("cash # + 1", "no comments", "#"),
        ("period % 3", "no remainder", "%"),
        ("1 + * 2", "cannot be read", "*"),
        ("1 if cash else 2", "where a condition is needed", "cash"),
        ("cash > 1", "where a number is needed", "cash > 1"),
        ("1 + 2026-11-15", "this is a date", "2026-11-15"),
        ("1 if date > 2026-11-15 else 0", "needs start_date", "date"),
        ("1 if 2026-02-30 > 1 else 0", "no such date", "2026-02-30"),
        ("previous(cash)", "only a step can read it", "cash"),
        ("__import__('os')", "no such character", "'"),
        ("exec(cash)", "no function is named 'exec'", "exec"),
        ("cash.__class__", "nothing is named", "cash.__class__"),
        ("(1).real", "only a name has parts", "(1).real"),
        ("(x for x in cash)", "cannot hold this", "(x for x in cash)"),
        ("1e999", "largest number", "1e999"),
    ],
)
def test_mistakes_are_marked(text, message, marked):
    said, under = refusal(text, terms={"cushion": 1})
    assert said.startswith("waterfall.available.1.limit: ") and message in said and under == marked


def test_the_limits():
    longest = "+".join(["1"] * (limits.FORMULA_LENGTH // 2))
    assert deal(STEPS[0] | {"limit": longest})
    assert "the limit is 2,000" in refusal(longest + "+1")[0]
    for text in ("-" * 1500 + "cash", "abs(" * 300 + "1" + ")" * 300, "*".join("1" * 900)):
        assert "nested too deep" in refusal(text)[0]
    chain = {f"f{at}": f"formulas.f{at + 1} + formulas.f{at + 1}" for at in range(1500)}
    assert "nested too deep" in refusal("formulas.f0", formulas=chain | {"f1500": "1"})[0]


def test_a_formula_that_is_named_a_billion_times_is_worked_out_once():
    chain = {f"f{at}": f"formulas.f{at + 1} + formulas.f{at + 1}" for at in range(30)}
    fee = {"pay": "fee", "name": "agent", "amount": "formulas.f0"}
    paid = Ledger(deal(fee, formulas=chain | {"f30": "1e-9"})).paid("agent")
    np.testing.assert_allclose(paid, 2**30 * 1e-9)


@pytest.mark.parametrize(
    ("keys", "through"),
    [
        ({"formulas": {"a": "1 + formulas.a"}}, "formulas.a"),
        ({"formulas": {"a": "formulas.b", "b": "2 * formulas.a"}}, "formulas.b"),
        ({"triggers": {"t": {"when": "not triggers.t"}}}, "triggers.t"),
        (
            {
                "triggers": {"t": {"when": "B.ic_ratio < 1"}},
                "values": {"notes.A.coupon": "0.1 if triggers.t else 0.2"},
            },
            "the interest of A",
        ),
    ],
)
def test_circles_are_refused(keys, through):
    with pytest.raises(sfsim.InputError, match=f"(?s)goes in a circle.*{through}"):
        deal(**keys)


def test_a_note_may_have_any_name():
    names = {"A": "2-A-1", "B": "Class B", "equity": "or"}
    notes = [note | {"name": names[note["name"]]} for note in TABLE["notes"]]
    amount = "(2-A-1.balance-Class B.balance + or.balance) / 1000"
    steps = [{"pay": "fee", "name": "agent", "amount": amount}]
    steps += [step | {"notes": ["2-A-1", "Class B"]} for step in STEPS] + [{"pay": "residual"}]
    ledger = Ledger(sfsim.load(TABLE | {"notes": notes, "waterfall": {"available": steps}}))
    assert ledger.paid("agent")[0] == pytest.approx(0.6)


def test_the_command_line_shows_the_mark_under_the_place(cli, tmp_path):
    deal_file = tmp_path / "deal.toml"
    sfsim.save(deal(), deal_file)
    done = cli("check", deal_file, "--set", "waterfall.available.2.limit=1 + cahs\x1b")
    *_, shown, mark = done.err.splitlines()
    assert done.code == 2 and "\x1b" not in done.err and shown[mark.index("^") :] == r"\x1b"
