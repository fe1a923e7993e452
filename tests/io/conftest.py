from tests.io.tapes import load  # noqa: F401
