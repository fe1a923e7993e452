"""The `new` command."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer

from sfsim.cli import parsing
from sfsim.cli.job import verb
from sfsim.cli.options import Reading, option
from sfsim.errors import InputError, nearest


def _write(contents: dict[Path, bytes]) -> None:
    from sfsim.files import replacing

    for file, content in contents.items():
        if file.exists() and (not file.is_file() or file.read_bytes() != content):
            raise InputError(
                f"{file}: exists already, and was left alone; choose another name or folder"
            )
    for file, content in contents.items():
        if not file.exists():
            with replacing(file) as draft:
                draft.write_bytes(content)
        print(f"Wrote {file}")


def _copy_example(example: str | None, file: Path | None) -> None:
    from sfsim.files import check_target

    folder = Path(str(files("sfsim") / "examples"))
    texts = {path.stem: path.read_text("utf-8") for path in sorted(folder.glob("*.toml"))}
    if example is None:
        for name, text in texts.items():
            comment = " ".join(
                line[1:].strip() for line in text.partition("\nformat")[0].splitlines()
            )
            print(f"{name:16}{re.split(r'[.:](?: |$)', comment)[0]}")
        return
    if example not in texts:
        raise InputError(f"no example is named {example!r}; {nearest(example, texts)}")
    target = file or Path(f"{example}.toml")
    check_target(target, (".toml",))
    tables = [table for table in folder.glob("*.csv") if f'"{table.name}"' in texts[example]]
    copies = {target.with_name(table.name): table for table in tables}
    copies[target] = folder / f"{example}.toml"
    _write({copy: source.read_bytes() for copy, source in copies.items()})


def _around_a_tape(tape: Path, target: Path, options: dict[str, Any]) -> None:
    from sfsim.files import check_target
    from sfsim.io.template import deal_around
    from sfsim.report.terminal import print_warnings

    check_target(target, (".toml",))
    text, warnings = deal_around(tape, options, target.parent)
    _write({target: text.encode()})
    print_warnings(warnings)


def _glossaries(texts: list[str] | None) -> dict[str, Any]:
    glossaries: dict[str, Any] = {}
    for text in texts or ():
        if not (parts := re.fullmatch(r"(\w+)\.(.+)=(.*)", text)):
            raise InputError(f"--word: got {text!r}; allowed: NAME.WORD=MEANING")
        glossaries.setdefault(parts[1], {})[parts[2]] = parts[3]
    return glossaries


@verb
def new(
    reading: Reading,
    example: Annotated[
        str | None, typer.Argument(help="Leave out to list the examples. With --tape, the FILE.")
    ] = None,
    file: Annotated[Path | None, typer.Argument(help="[default: EXAMPLE.toml]")] = None,
    tape: Annotated[
        Path | None, option(metavar="FILE", help="Write a standard deal around this tape.")
    ] = None,
    as_of: Annotated[
        str | None, option(metavar="DATE", help="The tape's date [default: its own, or today].")
    ] = None,
    where: Annotated[
        list[str] | None, option(metavar="HEADER=VALUE", help="Keep only these rows.")
    ] = None,
    blanks: Annotated[
        list[str] | None, option("--blank", metavar="NAME=VALUE", help="What a blank stands for.")
    ] = None,
    words: Annotated[
        list[str] | None,
        option("--word", metavar="NAME.WORD=MEANING", help="What a word or a code stands for."),
    ] = None,
) -> None:
    """Start a deal: copy a commented example with its tables, or write one around a tape."""
    fills = {name: parsing.value(text) for name, text in parsing.pairs("--blank", blanks).items()}
    own = {"as_of": as_of, "where": parsing.pairs("--where", where), "blanks": fills}
    own["words"] = _glossaries(words)
    options = reading.options() | {key: value for key, value in own.items() if value}
    if tape is None:
        if options:
            raise InputError("--tape: missing; the options for reading a table go with it")
        return _copy_example(example, file)
    if file is not None or (example and not example.lower().endswith(".toml")):
        raise InputError("--tape: give no example with it, and at most the name of a .toml file")
    _around_a_tape(tape, Path(example or f"{tape.stem}.toml"), options)
