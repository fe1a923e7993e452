"""Taking the advice in a message as a user would: into the deal file, or onto the command line."""

import re
import shlex
import tomllib

from sfsim.cli.parsing import assignments

_ADVICE = re.compile(r"""(\w+ = \{ file = .*? \}) \((--set (?:'[^']*'|"[^"]*"|[^)])*)\)""")
_PATHS = {"scenario": "market.scenario", "history": "defaults.history"}


def pasted(load, message, about):
    """The deal that both forms of the one piece of advice that mentions `about` give."""
    [(line, flags)] = [one for one in _ADVICE.findall(str(message)) if about in one[1]]
    [(key, table)] = tomllib.loads(line).items()
    from_the_file = load({_PATHS.get(key, key): table})
    assert load(assignments(shlex.split(flags)[1::2])) == from_the_file
    return from_the_file
