"""Lists the public surface of whichever gr-mimodet is imported, and says what a listing has lost.

samples/surface-v1.json is `listing` as the first release gave it, with its detectors' defaults.
surface-v2.json and surface-v3.json are the later ones', with the members that their manuals name.
"""

import inspect
import tempfile
from pathlib import Path

import numpy as np
import yaml
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet import nr
from gnuradio.mimodet.cli import main

from .graphs import c32, source, tag, through
from .problems import SAMPLES, gaussian

# What blocks have for their base classes' and GNU Radio's sake. The manual names none of it.
PLUMBING = {
    *dir(gr.basic_block),
    *dir(gr.hier_block2),
    *("gateway", "msg_handlers", "advance", "process", "restarted", "tag", "warn"),
    *("take", "emit", "input_tags", "kind"),
}


def detector_arguments(name):
    return (30, 60, "bpsk") if name == "fullycon" else (2, 3, "qpsk")


def _examples(folder, detectors):
    """An object of each released class, since some members exist only on objects."""
    training, pilots = mimodet.orthogonal_training(2, 4), np.eye(2, 1)[:, None].repeat(4, 1)
    arguments = {
        "symbol_source": (2, "qpsk"),
        "symbol_mapper": (2, "qpsk"),
        "mimo_channel": (2, 3, 10),
        "error_counter": (2, "qpsk"),
        "multipath_channel": (2, 3, 10),
        "ofdm_transmitter": (2, "qpsk", 20),
        "ofdm_receiver": (2, 2, "qpsk", 20),
        "ofdm_estimator": (2, 8, [1, 2, 3, 4], training),
        "phase_tracker": (2, 2, 4, [0, 3], [[1, 1], [1, -1]]),
        "sigmf_sink": (Path(folder) / "new", 2, 1e6),
        "sigmf_source": (SAMPLES / "frame-v1.sigmf-meta", 2),
        "encoder": ("ldpc-648-1/2",),
        "decoder": ("ldpc-648-1/2",),
        "coded_modulation": ("ldpc-648-1/2", 2, "qpsk"),
        "coded_mapper": ("ldpc-648-1/2", 2, "qpsk"),
        "iterative_decoder": ("ldpc-648-1/2", 2, 2, "qpsk"),
        "block_error_counter": ("ldpc-648-1/2",),
        "frame_detector": (2,),
        "wifi_receiver": (2,),
        "wifi_transmitter": (),
        "wifi_pcap_sink": (Path(folder) / "new.pcap",),
        "pilot_estimator": (2, 8, [1, 2, 3, 4], pilots),
        "nr_transmitter": (1, 4),
        "nr_receiver": (2, 4),
        "tdl_channel": (1, 2, "TDLA30-10", 1e6, 10),
    }
    grant = nr.Grant(rnti=1, rb_size=4, mcs_index=4)
    yield "nr.Grant", grant
    yield "nr.TransportBlock", nr.receive(nr.transmit(bytes(grant.tb_size), grant), [grant])[0]
    yield "nr.Carrier", nr.Carrier(n_rb=4)
    yield "nr.Receiver", nr.Receiver()
    yield "nr.TdlChannel", nr.TdlChannel("TDLA30-10", n_tx=1, n_rx=1, sample_rate=1e6)
    yield "ChannelEstimate", mimodet.estimate_channel(pilots + 0j, pilots)
    yield from ((f"code({name})", mimodet.code(name)) for name in ("conv-1/2", "ldpc-648-1/2"))
    yield "wifi.Frame", mimodet.wifi.Frame([], "ht", 0, 1, 0, 0.0)
    yield from ((name, getattr(mimodet, name)(*given)) for name, given in arguments.items())
    for name in detectors:
        given = detector_arguments(name)
        yield f"detector({name})", mimodet.detector(name, *given)
        yield f"{name}_detector", getattr(mimodet, f"{name}_detector")(*given)


def signature(function):
    """Each argument's position, unless it has a keyword only, and its default if it has one."""
    found = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            found[p.name] = {"keyword": p.kind != p.POSITIONAL_ONLY}
            found[p.name] |= {} if p.kind == p.KEYWORD_ONLY else {"position": position}
            found[p.name] |= {"required": True} if p.default is p.empty else {"default": p.default}
    return found


def _members(value):
    names = (name for name in dir(value) if name[0] != "_" and name not in PLUMBING)
    members = {name: getattr(value, name) for name in names}
    return {name: signature(m) if inspect.ismethod(m) else {} for name, m in members.items()}


def _flags(command):
    found, position = {}, 0
    for parameter in command.params:
        info = parameter.to_info_dict()
        entry = {key: info[key] for key in ("nargs", "multiple") if info[key] not in (1, False)}
        entry |= {"required": True} if info["required"] else {"default": info["default"]}
        entry["takes_value"] = not info.get("is_flag")
        if choices := info["type"].get("choices"):
            entry["choices"] = list(choices)
        if info["param_type_name"] == "argument":
            found[f"argument {position}"], position = entry, position + 1
        else:
            found |= dict.fromkeys(info["opts"] + info["secondary_opts"], entry)
    return found


def _commands(group, prefix=""):
    for name, command in group.commands.items():
        yield prefix + name, _flags(command)
        if hasattr(command, "commands"):
            yield from _commands(command, f"{prefix}{name} ")


def _definition(definition):
    """What a saved flowgraph refers to: parameters, their choices, and ports by their numbers."""
    parameters = {
        p["id"]: {"choices": p["options"]} if p["dtype"] == "enum" else {}
        for p in definition["parameters"]
    }
    ports = {
        f"{side} {number}": {"label": port["label"]} if "label" in port else {}
        for side in ("inputs", "outputs")
        for number, port in enumerate(
            port for port in definition.get(side, ()) if port.get("domain", "stream") == "stream"
        )
    }
    return parameters | ports


def _tag_keys():
    rng = np.random.default_rng(0)
    y, csi = source(gaussian(rng, 20, 4)), [tag(0, "csi", c32(gaussian(rng, 4, 4)))]
    sinks = {
        "mimo_channel": through(mimodet.mimo_channel(4, 4, 10), y)[1],
        "zf_detector": through(mimodet.zf_detector(2, 4, "qpsk"), source(np.ones((9, 4)) + 0j))[1],
        "sphere_detector": through(
            mimodet.sphere_detector(4, 4, "64qam", max_nodes=1), source(gaussian(rng, 20, 4), csi)
        )[1],
        "ofdm_receiver": blocks.vector_sink_b(),
    }
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_b([1] * 60),
        mimodet.ofdm_transmitter(1, "qpsk", 20),
        mimodet.multipath_channel(1, 1, 40, taps=1),
        mimodet.ofdm_receiver(1, 1, "qpsk", 20),
        sinks["ofdm_receiver"],
    )
    mimodet.run(graph)
    return {name: sorted({str(t.key) for t in sink.tags()}) for name, sink in sinks.items()}


def listing(grc_folder, detectors):
    """Return the surface, ready for JSON. Detectors' arguments are checked by calling instead."""
    called = {"Detector", "DETECTORS", "detector", *(f"{n}_detector" for n in mimodet.DETECTORS)}
    definitions = [yaml.safe_load(path.read_text()) for path in sorted(grc_folder.glob("*.yml"))]
    with tempfile.TemporaryDirectory() as folder:
        members = {name: _members(value) for name, value in _examples(folder, detectors)}
    return {
        "names": {
            "dir": dir(mimodet),
            "__all__": mimodet.__all__,
            "DETECTORS": list(mimodet.DETECTORS),
        },
        "arguments": {
            name: signature(getattr(mimodet, name))
            for name in dir(mimodet)
            if name not in called and callable(getattr(mimodet, name))
        }
        | {
            f"{package}.{name}": signature(getattr(getattr(mimodet, package), name))
            for package in ("wifi", "nr")
            for name in dir(getattr(mimodet, package))
        },
        "members": members,
        "commands": dict(_commands(main)),
        "companion": {d["id"]: _definition(d) for d in definitions if "id" in d},
        "tags": _tag_keys(),
    }


def breaks(released, now, place=""):
    """Yield what a program written for `released` would miss in `now`, or would have to add."""
    if isinstance(released, list):
        yield from (f"{place}: {item} is gone" for item in released if item not in now)
    elif not isinstance(released, dict):
        if released != now:
            yield f"{place}: was {released!r}, is {now!r}"
    else:
        for key, value in released.items():
            if key in now:
                yield from breaks(value, now[key], f"{place}/{key}")
            elif key != "required":
                yield f"{place}: {key} is gone"
        for key, value in now.items():
            if key not in released and isinstance(value, dict) and value.get("required") is True:
                yield f"{place}: the new {key} is required"
