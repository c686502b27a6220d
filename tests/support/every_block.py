"""Builds every block from its Companion definition, and compares the ports with Companion's."""

from gnuradio import digital, gr, mimodet
from gnuradio.grc.core.platform import Platform

SIZES = {"byte": 1, "short": 2, "float": 4, "complex": 8}
platform = Platform(
    name="test", prefs=gr.prefs(), version=gr.version(), version_parts=("3", "10", "0")
)
platform.build_library()

cases = [(key, {}) for key in platform.blocks if key.startswith("mimodet_")]
cases += [
    ("mimodet_zf_detector", {"output": output, "constellation": "digital.constellation_8psk()"})
    for output in ("bits", "points", "llrs", "posteriors", "estimates")
]
cases += [("mimodet_kbest_detector", {"input": "streams", "csi": "stream", "k": "5"})]
cases += [
    ("mimodet_mmse_detector", {"output": output, "constellation": constellation, **more})
    for output, constellation, more in (
        ("symbols", "'1024qam'", {}),
        ("symbols", "['qpsk', '4096qam'] * 2", {"noise_cov": "[1, 2] * 4"}),
        ("posteriors", "'qpsk/16qam/64qam/qpsk'", {"prior": "True"}),
        ("llrs", "['qpsk', '16qam'] * 2", {"prior": "True", "extrinsic": "True", "csi": "stream"}),
        ("bits", "'8psk'", {"prior": "True", "csi": "stream", "noise_cov": "'stream'"}),
        ("estimates", "'bpsk'", {"widely_linear": "True", "prior": "True", "input": "streams"}),
    )
]
cases += [
    ("mimodet_mimo_channel", {"model": model, "csi": "stream"})
    for model in ("kronecker", "rician", "toeplitz")
]
cases += [
    ("mimodet_wifi_transmitter", values)
    for values in (
        {"format": "legacy", "mcs": "7"},
        {"mcs": "31", "short_gi": "True"},
        {"mcs": "3", "stbc": "True", "ldpc": "True"},
        {"format": "vht", "mcs": "9", "streams": "3"},
    )
]
cases += [("mimodet_nr_receiver", {"points": "[1, 2]", "first_sample": "None"})]
FITTING = {
    "mimodet_fullycon_detector": {"n_tx": "30", "n_rx": "60", "constellation": "'bpsk'"},
    "mimodet_sigmf_sink": {"path": "new", "sample_rate": "1e6"},
}
assert len(cases) > 30

for key, values in cases:
    graph = platform.make_flow_graph()
    graph.new_block("import").params["imports"].set_value("from gnuradio import digital")
    shown = graph.new_block(key)
    for name, value in {"id": "block", **FITTING.get(key, {}), **values}.items():
        shown.params[name].set_value(value)
    graph.rewrite()
    graph.validate()
    errors = [
        message for _, message in shown.iter_error_messages() if "not connected" not in message
    ]
    assert not errors, (key, errors)
    built = eval(shown.templates.render("make"), {"mimodet": mimodet, "digital": digital})
    for ports, signature in (
        (shown.active_sinks, built.input_signature()),
        (shown.active_sources, built.output_signature()),
    ):
        ports = [port for port in ports if port.domain == "stream"]
        assert [port.key for port in ports] == [str(k) for k in range(len(ports))], (key, values)
        sizes = [signature.sizeof_stream_item(k) for k in range(signature.max_streams())]
        assert sizes == [SIZES[port.dtype] * port.vlen for port in ports], (key, values, sizes)
    for callback in shown.get_callbacks():
        eval(callback.replace("self.", ""), {"block": built})
