"""The pages of docs/reference, from docstrings, Companion definitions and the commands' help.

generate.py writes them.
"""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import click
from gnuradio import mimodet
from gnuradio.mimodet.blocks.detectors.base import DetectorBlock
from gnuradio.mimodet.cli import main
from gnuradio.mimodet.codes import ConvolutionalCode, LdpcCode
from gnuradio.mimodet.detectors.option import THREADS
from gnuradio.mimodet.detectors.table import TABLE
from gnuradio.mimodet.ofdm.pilots import ChannelEstimate

MODEL = r"""The signal model is $y = Hx + w$, where $H$ has the shape `(n_rx, n_tx)` and `noise_var`
is $\mathrm{E}{|w_i|}^2$ at one antenna. The LLR of a bit $b$ is positive where 1 is more likely:

$$
L(b) = \log \frac{P(b = 1 \mid y, H)}{P(b = 0 \mid y, H)}
$$

[The conventions](../arrays.md#conventions) give the constellations and the order of the bits."""

# What the reference names is public, and later releases must keep it. So of a block it names only
# the setters and these, and of the classes below only the members that are listed.
BLOCK_READINGS = (
    "ber bler ser ver counts reset losses packets dropped frames bad_pdus words failures "
    "mean_passes csi_errors erasures budget_hits frame_samples"
)
MEMBERS = {
    "Detector": "symbols llrs posteriors estimates erasures budget_hits",
    "ConvolutionalCode": "encode decode coded_bits",
    "LdpcCode": "encode decode decode_soft parity_checks",
    "coded_modulation": "encode decode symbols",
    "Frame": "",
    "Grant": "n_layers bits_per_symbol code_rate n_data n_coded",
    "TdlChannel": "apply process set_doppler_hz",
}
_ITEM = re.compile(r"(\w+(?:, \w+)*(?:=[^ ]+)?): (.*)")
_PORT = re.compile(r"(Input|Output)s?\b[^:.]*: ")


def inline(text: str) -> str:
    """Return plain text as Markdown, with raised exponents and with links to the manual."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    for i in range(0, len(parts), 2):
        part = re.sub(r"[*<$]", r"\\\g<0>", parts[i])
        part = re.sub(r"\^(-?\d+|[HT]\b)", r"<sup>\1</sup>", part)
        part = re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", part)
        parts[i] = re.sub(r"docs/([\w-]+\.md)", r"[\1](../\1)", part)
    return "".join(parts)


def prose(docstring: str | None) -> Iterator[str]:
    """Yield the paragraphs of a docstring. Its indented entries become lists."""
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        pieces: list[tuple[int, str]] = []
        lines = paragraph.splitlines()
        if sum(bool(_ITEM.match(line) and line[0].islower()) for line in lines) > len(lines) / 2:
            lines = [f"    {line}" for line in lines]  # a list of attributes, without a heading
        for line in lines:
            depth, text = len(line) - len(line.lstrip()), line.strip()
            before, earlier = pieces[-1] if pieces else (-1, "")
            if depth:
                opens_list = _ITEM.match(text) or not _PORT.match(earlier)
                is_new = depth <= before if before else opens_list
            else:
                is_new = before or _PORT.match(text)
            if is_new or not pieces:
                pieces.append((depth, text))
            else:
                pieces[-1] = before, f"{earlier} {text}"
        for is_list, group in itertools.groupby(pieces, lambda piece: piece[0] > 0):
            texts = [text for _, text in group]
            yield from ["\n".join(map(_bullet, texts))] if is_list else map(inline, texts)


def _bullet(text: str) -> str:
    item = _ITEM.match(text)
    return f"- {inline(f'`{item[1]}`: {item[2]}' if item else text)}"


def _sentence(text: str) -> str:
    """Begin with a capital, unless the first word is a name in code."""
    return text[:1].upper() + text[1:] if re.match(r"[a-z]+[ ,.]|[a-z]+'s ", text) else text


def table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Return a table of Markdown cells, or nothing if it has no rows."""
    lines = [[*heads], *([cell.replace("|", r"\|") for cell in row] for row in rows)]
    lines.insert(1, ["---"] * len(lines[0]))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if lines[2:] else ""


def call(name: str, function: Any) -> str:
    """Return how a function is called, without its types."""
    given = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in given if p.name != "self" and p.name[0] != "_"]
    return f"{name}{inspect.Signature(bare)}"


def synopsis(name: str, function: Any) -> str:
    """Return `call` as a block of code."""
    lines = [""]
    for argument in re.split(r"(?<=, )(?=[a-zA-Z*])", call(name, function)):
        if len(lines[-1] + argument) > 80:
            lines.append("    ")
        lines[-1] += argument
    return "\n".join(["```py", *map(str.rstrip, lines), "```"])


def members(kind: type, names: Iterable[str]) -> Iterator[str]:
    """Yield the description of these methods and properties, as one list."""
    entries = []
    for name in names:
        member = getattr(kind, name)
        head = call(name, member) if callable(member) else name
        text = "\n\n".join(prose(inspect.getdoc(member))).replace("\n", "\n  ")
        entries.append(re.sub(r"(?m) +$", "", f"- `{head}`<br>{text}"))
    if entries:
        yield "**Methods and properties**"
        yield "\n".join(entries)


def fields(kind: type) -> str:
    """Return a dataclass's fields, with the comments that stand beside them."""
    comments = dict(re.findall(r"(?m)^    ([a-zA-Z]\w*):[^#\n]*# (.*)", inspect.getsource(kind)))
    shown = [field for field in dataclasses.fields(kind) if field.name in comments]
    rows = ((f"`{f.name}`", f"`{f.type}`", _sentence(inline(comments[f.name]))) for f in shown)
    return table(["field", "type", "meaning"], rows)


def entry(name: str, value: Any, is_called: bool = True) -> Iterator[str]:
    """Yield the section of a function or a class."""
    yield f"### {name}"
    if is_called:
        yield synopsis(name, value)
    yield from prose(value.__doc__)
    if dataclasses.is_dataclass(value):
        yield fields(value)
    if inspect.isclass(value):
        own = (n for n, member in vars(value).items() if n[0] != "_" and hasattr(member, "__get__"))
        yield from members(value, MEMBERS.get(value.__name__, " ".join(own)).split())


def python_page() -> Iterator[str]:
    """Yield the page of all that works on arrays."""
    yield "# Python interface"
    yield (
        "Import it with `from gnuradio import mimodet`. All on this page but `run` works on NumPy "
        "arrays, without GNU Radio. [The blocks](blocks.md) have their own page."
    )
    yield MODEL
    yield "## mimodet"
    yield from entry("mimodet.detector", mimodet.detector)
    yield from entry("mimodet.Detector", mimodet.Detector, is_called=False)
    yield from entry("mimodet.code", mimodet.code)
    for kind in (LdpcCode, ConvolutionalCode):
        yield from entry(kind.__name__, kind, is_called=False)
    for name in (*mimodet.__all__, "run"):
        value = getattr(mimodet, name)
        if callable(value) and name not in ("detector", "Detector", "code"):
            yield from entry(f"mimodet.{name}", value)
        if name == "estimate_channel":
            yield from entry("ChannelEstimate", ChannelEstimate, is_called=False)
    for module in mimodet.__all__:
        if inspect.ismodule(package := getattr(mimodet, module)):
            yield f"## mimodet.{module}"
            yield from prose(package.__doc__)
            for name in sorted(dir(package), key=lambda name: name[0].isupper()):
                is_result = name in ("Frame", "TransportBlock")
                yield from entry(f"{module}.{name}", getattr(package, name), not is_result)


def detectors_page() -> Iterator[str]:
    """Yield the page of each detector's method and options."""
    yield "# Detector equations and options"
    yield (
        "Give a detector's options as keywords to `mimodet.detector` or to its block, or on the "
        "command line as in `--detector kbest:k=32`. Every detector also has the option `threads`, "
        f"which is {THREADS.default} by default: the {THREADS.help}."
    )
    yield MODEL
    for name, kind in TABLE.items():
        yield f"## {name}"
        yield from prose(kind.__doc__)
        rows = []
        for o in (o for o in kind.options if o != THREADS):
            span = "{:,.13g} to {:,.13g}".format(*o.bounds) if o.bounds else ""
            rows.append((f"`{o.name}`", f"`{o.default!r}`", span, _sentence(inline(o.help))))
        yield table(["option", "default", "range", "meaning"], rows)


def block_methods(kind: type) -> Iterator[str]:
    """Yield the setters and readings of a block."""
    ours = (base for base in kind.__mro__ if base.__module__.startswith(mimodet.__name__))
    inherited = dir(
        next(base for base in kind.__mro__ if base.__module__.startswith("gnuradio.gr"))
    )
    names = dict.fromkeys(name for base in ours for name in vars(base) if name not in inherited)
    shown = (n for n in names if n.startswith("set_") or n in BLOCK_READINGS.split())
    yield from members(kind, (name for name in shown if callable(getattr(kind, name))))


def block(definition: dict[str, Any]) -> Iterator[str]:
    """Yield the section of a block: its Companion documentation, and then its Python interface."""
    name, parameters = definition["id"].removeprefix("mimodet_"), definition["parameters"]
    kind, labels = getattr(mimodet, name), [p["label"].partition(" (")[0] for p in parameters]
    yield f"### {name}"
    yield f"In Companion this is the block **{definition['label']}**."
    meanings = {}
    for line in filter(None, definition["documentation"].splitlines()):
        head, _, text = line.partition(": ")
        if text and set(named := head.split(", ")) <= set(labels) and not _PORT.match(line):
            meanings |= dict.fromkeys(named, f"See {named[0]}.")
            meanings[named[0]] = inline(text if len(named) == 1 else line)
        elif text and (_PORT.match(line) or head.isidentifier()):
            yield f"**{inline(head)}:** {inline(text)}"
        else:
            yield inline(line)
    arguments = inspect.signature(kind).parameters
    in_python = dict(re.findall(r"(?m)^- `(\w+)`: (.*)", "\n".join(prose(kind.__doc__))))
    rows = []
    for p, label in zip(parameters, labels, strict=True):
        meaning = meanings.get(label) or in_python.get(p["id"], "")
        argument = f"`{p['id']}`" if p["id"] in arguments else ""
        rows.append((p["label"], argument, _sentence(meaning)))
    yield table(["in Companion", "in Python", "meaning"], rows)
    yield synopsis(f"mimodet.{name}", kind)
    yield from block_methods(kind)
    yield f"<details><summary>help(mimodet.{name})</summary>"
    yield from prose(kind.__doc__)
    yield "</details>"


def blocks_page(definitions: list[dict[str, Any]]) -> Iterator[str]:
    """Yield the page of the blocks, grouped as in Companion's tree."""
    yield "# Blocks"
    yield (
        "In Companion the blocks are under **MIMO Detection**. In Python, import them with "
        "`from gnuradio import mimodet`. [Blocks and tags](../blocks.md) has the rules that they "
        "share. An LLR is log P(1)/P(0)."
    )
    by_id = {definition["id"].removeprefix("mimodet_"): definition for definition in definitions}
    yield "## Detectors"
    yield "### The stream detectors"
    titles = [by_id.pop(f"{name}_detector")["label"] for name in TABLE]
    rows = (
        (title, f"`{name}_detector`", f"[{inline(kind.summary())}](detectors.md#{name})")
        for title, (name, kind) in zip(titles, TABLE.items(), strict=True)
    )
    yield table(["in Companion", "in Python", "method and options"], rows)
    yield synopsis("mimodet.auto_detector", DetectorBlock)
    yield from prose(DetectorBlock.__doc__)
    yield from block_methods(DetectorBlock)
    yield "### detnet_detector"
    yield "It has all of the above, and can change its depth."
    yield from members(mimodet.detnet_detector, ["set_layers"])

    def group(definition: dict[str, Any]) -> str:
        return str(definition["category"].rpartition("/")[2])

    ordered = sorted(by_id.values(), key=lambda d: (group(d) != "Detectors", group(d), d["id"]))
    for name, each in itertools.groupby(ordered, group):
        yield f"## {name}" if name != "Detectors" else ""
        for definition in each:
            yield from block(definition)


def option_row(option: click.Option) -> tuple[str, str, str]:
    """Return an option's name, default and meaning."""
    text, _, stated = (option.help or "").partition("  [default: ")
    if isinstance(option.type, click.Choice):
        text += f" One of {', '.join(f'`{choice}`' for choice in option.type.choices)}."
    value = option.metavar or option.type.name.upper().removesuffix(" RANGE")
    name = " / ".join([*option.opts, *option.secondary_opts]) + f" {value}" * (not option.is_flag)
    default = option.default[0] if isinstance(option.default, list) else option.default
    shown = str(default) if type(default) in (int, float, str) and default != "" else ""
    shown = "required" if option.required else inline(stated.removesuffix("]")) or shown
    return f"`{name}`", shown, inline(text)


def commands(path: str, command: click.Command) -> Iterator[str]:
    """Yield the sections of a command, or of all in a group."""
    if isinstance(command, click.Group):
        for name in sorted(command.commands):
            yield from commands(f"{path} {name}", command.commands[name])
        return
    yield f"## {path}"
    options = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
    usage = [path, "[OPTIONS]"] if options else [path]
    for argument in (p for p in command.params if isinstance(p, click.Argument)):
        name = argument.metavar or f"{argument.name.upper()}{'...' * (argument.nargs < 0)}"
        usage.append(name if argument.required else f"[{name}]")
    yield f"```text\n{' '.join(usage)}\n```"
    yield from prose(command.help)
    yield table(["option", "default", "meaning"], map(option_row, options))


def pages(definitions: list[dict[str, Any]]) -> dict[str, str]:
    """Return each page's content, given the blocks' Companion definitions."""
    about = (
        "`mimodet COMMAND --help` prints the same. A command that fails ends with a status above 0."
    )
    made = {
        "python.md": python_page(),
        "detectors.md": detectors_page(),
        "blocks.md": blocks_page(definitions),
        "commands.md": ["# Commands", about, *commands("mimodet", main)],
    }
    note = "<!-- Written by scripts/generate.py from the source. Do not edit. -->"
    return {name: "\n\n".join([note, *filter(None, parts)]) + "\n" for name, parts in made.items()}
