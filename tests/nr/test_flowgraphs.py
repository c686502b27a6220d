"""The NR blocks, against the functions on arrays."""

import dataclasses
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet import nr
from gnuradio.mimodet._kernels.runtime import Stop, Stopped
from gnuradio.mimodet.nr.schedule import fields_of
from gnuradio.mimodet.nr.stream import SlotStream

from support.graphs import post, source, tag, tags_in, wait_until
from support.nr import payload_of

pytestmark = pytest.mark.timeout(60)

N_RB, FREQUENCY = 6, 3500.0012e6
CARRIER = nr.Carrier(N_RB, 30, None, FREQUENCY)
LENGTH, RATE = CARRIER.slot_samples, CARRIER.sample_rate
A = nr.Grant(rnti=7, rb_size=6, mcs_index=11)
B = nr.Grant(rnti=9, rb_start=2, rb_size=4, mcs_index=5, dmrs_ports=[2])
MIXING = {7: np.array([[1], [0.5j]]), 9: np.array([[-0.4], [0.9]])}


def heard(slots, grants=lambda slot: (A, B), noise=0.03, carrier=CARRIER, seed=lambda slot: slot):
    """Two antennas' samples. A slot's number is the seed of its payloads."""
    rng, parts = np.random.default_rng(1), []
    for slot in slots:
        y = noise * (rng.standard_normal((2, carrier.slot_samples, 2)) @ [1, 1j])
        for grant in grants(slot):
            grid = nr.transmit(payload_of(grant, seed(slot)), grant, N_RB, slot % 20)
            y = y + MIXING[grant.rnti] @ carrier.modulate(grid, slot)
        parts.append(y)
    return np.hstack(parts)


def stored(debug):
    return [debug.get_message(k) for k in range(debug.num_messages())]


def listen(graph, receiver):
    """Return what gives the receiver's CRC indications, and its payloads by slot and RNTI."""
    crc, pdus = blocks.message_debug(), blocks.message_debug()
    graph.msg_connect(receiver, "crc", crc, "store")
    graph.msg_connect(receiver, "pdus", pdus, "store")

    def results():
        found = [pmt.to_python(pdu) for pdu in stored(pdus)]
        payloads = {(facts["slot"], facts["rnti"]): data.tobytes() for facts, data in found}
        return [pmt.to_python(message) for message in stored(crc)], payloads

    return results


def receive(samples, grants=(A, B), tags=(), messages=(), cut=None, **options):
    receiver = mimodet.nr_receiver(2, N_RB, grants, **{"frequency": FREQUENCY, **options})
    graph = gr.top_block()
    for port, row in enumerate(samples):
        graph.connect(antenna := source(row, tags), (receiver, port))
        if cut:
            antenna.set_max_noutput_items(cut)
    results = listen(graph, receiver)
    post(receiver, *map(as_pmt, messages), port="grants")
    mimodet.run(graph)
    return receiver, *results()


def as_pmt(value):
    return value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)


def sent(slots, grants=(A, B)):
    return {(slot, grant.rnti): payload_of(grant, slot) for slot in slots for grant in grants}


def dynamic(grant, slot):
    return fields_of(grant) | {"slot": slot}


def at_time(item, samples):
    seconds = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(samples / RATE))
    return tag(item, "rx_time", seconds)


def pdu(payload):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(payload), list(payload)))


@pytest.mark.parametrize("cut", [None, 311])
def test_slots_are_cut_by_the_parameters_across_a_frames_end(cut):
    samples = heard(range(17, 23))[:, LENGTH - 777 :]
    receiver, crc, payloads = receive(samples, slot=18, first_sample=777, cut=cut)
    assert payloads == sent(range(18, 23))
    assert [(each["slot"], each["rnti"]) for each in crc] == list(payloads)
    assert receiver.counts() == {"passed": 10, "failed": 0}
    assert receiver.counts(9) == {"passed": 5, "failed": 0}


def test_slot_tags_set_the_timing_and_correct_it():
    first, second = heard([20479, 0]), heard([44, 45])
    samples = np.hstack([np.ones((2, 3000)), first, np.zeros((2, 5)), second])
    tags = [tag(10, "slot", "next"), tag(3000, "slot", 20479), tag(3000 + LENGTH, "slot", 0)]
    tags.append(tag(3005 + 2 * LENGTH, "slot", 44))
    _, crc, payloads = receive(samples, tags=tags, first_sample=None)
    assert payloads == sent([20479, 0, 44, 45]) and len(crc) == 8


def test_the_phase_compensation_follows_the_radio_unless_it_is_given():
    samples, right, wrong = heard([0]), tag(0, "rx_freq", FREQUENCY), tag(0, "rx_freq", 2.4011e9)
    assert receive(samples, tags=[right], frequency=None)[2] == sent([0])
    assert receive(samples, tags=[wrong], frequency=None)[2] == {}
    assert receive(samples, tags=[wrong])[2] == sent([0])


def test_the_timing_holds_across_an_overflow_and_missed_grants_fail():
    end, lost = LENGTH + 100, 2 * LENGTH + 333
    samples = np.delete(heard(range(6)), np.s_[end : end + lost], axis=1)
    tags, messages = [at_time(0, 0), at_time(end, end + lost)], [dynamic(B, k) for k in range(6)]
    receiver, crc, payloads = receive(samples, [A], tags, messages)
    assert sent([0, 4, 5]).items() <= payloads.items() <= sent(range(6)).items()
    assert [each["slot"] for each in crc if each["rnti"] == 9] == list(range(6))
    losses = receiver.losses()
    assert (losses["gaps"], losses["lost_samples"], losses["missed_grants"]) == (1, lost, 1)


def test_grants_as_messages():
    other = dataclasses.replace(A, mcs_index=3)
    by_slot = {0: (A,), 1: (other, B), 2: (A,)}
    messages = [{"rnti": 9, "rb_size": 0}, fields_of(A), [dynamic(other, 1), dynamic(B, 1)]]
    _, crc, payloads = receive(heard(range(3), by_slot.get), [B], messages=messages)
    assert payloads == sent([0, 2], [A]) | sent([1], [other, B]) and len(crc) == 4


def test_a_bad_grant_is_dropped_and_the_rest_go_on():
    bad = [
        pmt.intern("grant"),
        pdu(b"abc"),
        {"rb_size": 2, "mcs": 3},
        dynamic(A, -1),
        fields_of(B) | {"rb_size": 50},
        fields_of(B) | {"dmrs_ports": [0]},
    ]
    receiver, crc, payloads = receive(heard([0], lambda _: [A]), [A], messages=bad)
    assert payloads == sent([0], [A]) and len(crc) == 1
    assert receiver.losses()["dropped_grants"] == len(bad)


def test_retransmissions_are_combined_in_each_process():
    first = nr.Grant(rnti=7, rb_size=6, mcs_index=20)
    grants = [
        dataclasses.replace(first, harq_id=harq_id, rv=rv, new_data=not rv)
        for rv in (0, 2, 3, 1)
        for harq_id in (3, 4)
    ]
    samples = heard(range(8), lambda slot: [grants[slot]], noise=0.4, seed=lambda slot: slot % 2)
    messages = [dynamic(grant, slot) for slot, grant in enumerate(grants)]
    _, crc, payloads = receive(samples, (), messages=messages)
    assert [each["transmissions"] for each in crc] == [1, 1, 2, 2, 3, 3, 4, 4]
    assert not crc[0]["passed"] and not crc[1]["passed"]
    assert [payloads[6 + k, 7] for k in (0, 1)] == [payload_of(first, k) for k in (0, 1)]
    assert receive(samples, (), messages=messages, harq_memory=0)[2] == {}


def test_each_listed_user_has_an_output_of_points():
    receiver = mimodet.nr_receiver(2, N_RB, [A, B], frequency=FREQUENCY, points=[9, 7])
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
    for port, row in enumerate(heard(range(3), noise=0.003)):
        graph.connect(source(row), (receiver, port), sinks[port])
    mimodet.run(graph)
    for grant, sink in zip((B, A), sinks, strict=True):
        grid = nr.transmit(payload_of(grant, 2), grant, N_RB, 2)[0, :, grant.subcarriers]
        wanted = np.delete(grid, grant.dmrs_symbols, axis=0).ravel()
        assert np.abs(sink.data()[2 * len(wanted) :] - wanted).std() < 0.03
        assert tags_in(sink, "packet_len") == [(k * len(wanted), len(wanted)) for k in range(3)]


def test_a_second_run_begins_with_the_first_slot():
    receiver, graph = mimodet.nr_receiver(2, N_RB, [A, B], frequency=FREQUENCY), gr.top_block()
    antennas = [source(row) for row in heard(range(3))[:, :-900]]
    for port, antenna in enumerate(antennas):
        graph.connect(antenna, (receiver, port))
    for _ in range(2):
        mimodet.run(graph)
        for antenna in antennas:
            antenna.rewind()
    assert receiver.counts() == {"passed": 8, "failed": 0}


def transmit(transmitter, ports, slots, length=LENGTH):
    """Return the samples up to the stream's pause, which must come after so many slots."""
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(ports)]
    for port, sink in enumerate(sinks):
        graph.connect((transmitter, port), sink)
    graph.start()
    wait_until(lambda: transmitter.error or min(len(s.data()) for s in sinks) >= slots * length)
    time.sleep(0.02)
    graph.stop()
    graph.wait()
    samples = np.array([sink.data() for sink in sinks])
    assert samples.shape == (ports, slots * length)
    return samples, sinks[-1]


def test_the_transmitter_sends_a_slot_for_each_pdu():
    grant, carrier = dataclasses.replace(A, dmrs_ports=[0, 1]), nr.Carrier(6, 15, 5.76e6, FREQUENCY)
    settings = {"spacing_khz": 15, "sample_rate": 5.76e6, "frequency": FREQUENCY, "slot": 9}
    transmitter = mimodet.nr_transmitter(2, N_RB, [grant, B], amplitude=0.1, **settings)
    payloads = payload_of(grant), b"short"
    post(transmitter, pdu(payloads[0]), pdu(payloads[0] + b"!"), pdu(payloads[1]))
    samples, sink = transmit(transmitter, 2, 2, carrier.slot_samples)
    grids = [
        nr.transmit(p.ljust(grant.tb_size, b"\0"), grant, 6, s)
        for p, s in zip(payloads, (9, 0), strict=True)
    ]
    wanted = np.hstack([carrier.modulate(grid, 9 + k) for k, grid in enumerate(grids)])
    assert np.allclose(samples, 0.1 * (384 / 72) ** 0.5 * wanted, atol=1e-5)
    assert np.std(samples) == pytest.approx(0.1, rel=0.05)
    assert tags_in(sink, "slot") == [(0, 9), (carrier.slot_samples, 10)]
    assert transmitter.dropped() == 1


def test_the_transmitter_follows_dynamic_grants_and_repeats_a_transport_block():
    again = dataclasses.replace(A, rv=2, new_data=False)
    unusable = [
        dynamic(A, 1),  # over already
        dynamic(dataclasses.replace(again, harq_id=5), 4),
        dynamic(dataclasses.replace(again, dmrs_ports=[0, 1]), 6),
    ]
    transmitter = mimodet.nr_transmitter(1, N_RB, rnti=7, slot=2, frequency=FREQUENCY)
    grants = [dynamic(A, 3), dynamic(again, 5), dynamic(B, 7), *unusable]
    post(transmitter, *map(pmt.to_pmt, grants), port="grants")
    post(transmitter, pdu(payload_of(A)), pdu(b"the next"))
    slots = transmit(transmitter, 1, 6)[0].reshape(6, -1) / (0.2 * (128 / 72) ** 0.5)
    for slot, grant in ((3, A), (5, again)):
        wanted = CARRIER.modulate(nr.transmit(payload_of(A), grant, N_RB, slot), slot)
        assert np.allclose(slots[slot - 2], wanted, atol=1e-5)
    assert not slots[::2].any() and not slots[5].any() and transmitter.dropped() == 3


def test_two_users_through_the_tdl_channel_up_to_the_last_slot():
    graph, receiver = gr.top_block(), mimodet.nr_receiver(4, N_RB, [A, B], first_sample=None)
    channel = mimodet.tdl_channel(2, 4, "TDLC300-100", RATE, 30)
    for port, grant in enumerate((A, B)):
        transmitter = mimodet.nr_transmitter(1, N_RB, [A, B], rnti=grant.rnti, slot=5)
        post(transmitter, *(pdu(payload_of(grant, slot)) for slot in range(5, 12)))
        graph.connect(transmitter, (channel, port))
    for port in range(4):
        graph.connect((channel, port), (receiver, port))
    results = listen(graph, receiver)
    graph.start()
    wait_until(lambda: len(results()[0]) == 14)
    # The PDUs go to another block, which a stop may end before it has stored them.
    wait_until(lambda: len(results()[1]) == sum(facts["passed"] for facts in results()[0]))
    graph.stop()
    graph.wait()
    assert results()[1] == sent(range(5, 12))


def test_a_continuous_transmitter_fills_slots_for_which_no_pdu_waits():
    transmitter = mimodet.nr_transmitter(1, N_RB, A, continuous=True)
    graph, receiver = gr.top_block(), mimodet.nr_receiver(1, N_RB, A)
    post(transmitter, pdu(payload_of(A)))
    graph.connect(transmitter, blocks.head(8, 4 * LENGTH), receiver)
    results = listen(graph, receiver)
    mimodet.run(graph)
    payloads = list(results()[1].values())
    assert payloads[0] == payload_of(A) and len(set(payloads)) == 4


@pytest.mark.parametrize("cut", [5, 10**6])
def test_the_tdl_channel_keeps_tags_on_their_samples_and_has_its_snr(cut):
    channel = mimodet.tdl_channel(1, 32, "TDLA30", 1e6, 10, bandwidth=0.5e6, amplitude=2)
    x, places = np.zeros(1200, complex), (0, 1, 497, 503, 1190)
    x[503] = 1000
    antenna = source(x, [tag(place, "mark", place) for place in places])
    (cutter := blocks.copy(8)).set_max_noutput_items(cut)
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(32)]
    graph.connect(antenna, cutter, channel)
    for port, sink in enumerate(sinks):
        graph.connect((channel, port), sink)
    mimodet.run(graph)
    power = np.mean(np.abs([sink.data() for sink in sinks]) ** 2, axis=0)
    assert tags_in(sinks[-1], "mark") == [(place, place) for place in places]
    assert power.argmax() == 503 and len(power) == 1192
    assert power[:480].mean() == pytest.approx(2**2 / 10 * 2, rel=0.04)  # 0.8% is one deviation


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: mimodet.nr_receiver(65, 6), "n_rx"),
        (lambda: mimodet.nr_receiver(2, 4, [A]), "n_rb"),
        (lambda: mimodet.nr_receiver(2, 6, [A, dataclasses.replace(A, rnti=8)]), "dmrs_ports"),
        (lambda: mimodet.nr_receiver(2, 6, [{"rb_size": 2, "mcs_idx": 1}]), "mean mcs_index"),
        (lambda: mimodet.nr_receiver(2, 6, "grants.json"), "list of nr.Grant"),
        (lambda: mimodet.nr_receiver(2, 6, points=True), "points"),
        (lambda: mimodet.nr_receiver(2, 6, sample_rate=5e6), "sample_rate"),
        (lambda: mimodet.nr_transmitter(1, 6, [A], rnti=8), "rnti=8"),
        (lambda: mimodet.nr_transmitter(1, 6, dataclasses.replace(A, dmrs_ports=[0, 1])), "n_tx"),
        (lambda: mimodet.tdl_channel(1, 1, "TDLA30", 1e6, 10, bandwidth=2e6), "bandwidth"),
    ],
)
def test_bad_arguments_are_refused_by_name(make, named):
    with pytest.raises(ValueError, match=named):
        make()


def test_a_grant_that_the_scheduler_has_not_handed_over_yet_is_read():
    receiver = mimodet.nr_receiver(2, N_RB)
    post(receiver, pmt.to_pmt(dynamic(A, 3)), port="grants")
    receiver._grants.read()
    assert receiver._slots.schedule.at(3) == (A,)


def test_grants_cannot_pile_up_while_no_samples_come():
    receiver, message = mimodet.nr_receiver(2, N_RB), pmt.to_pmt(fields_of(A))
    for _ in range(2**16 + 5):
        receiver.take_grant(message)
    assert receiver.losses()["dropped_grants"] == 5


def test_a_stop_leaves_slots_that_are_not_decoded_for_later():
    stream, stop = SlotStream(CARRIER, 2, nr.Receiver(), [A, B]), Stop()
    stream.push(heard(range(2)))
    work = stream.gather()
    stop.set()
    with pytest.raises(Stopped):
        stream.decode(work, stop)
    assert {(slot, b.grant.rnti): b.payload for slot, b in stream.decode(work)} == sent(range(2))
