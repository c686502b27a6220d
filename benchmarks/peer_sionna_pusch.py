"""Sionna's PUSCH slots, and its receiver's time on them. Runs in Sionna's own venv.

    peer_sionna_pusch.py slots SCENARIO COUNT SEED OUT.npz
    peer_sionna_pusch.py time SCENARIO GRIDS.npy NOISE_VAR OUT.npz

`tdl_2x4` is the evaluation scenario of NVIDIA's neural_rx. The others have eight users in the
urban micro cell of TR 38.901, at up to 30 m/s and with perfect power control. All use MCS 14.
"""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np
import torch
from sionna import phy
from sionna.phy import channel, nr
from sionna.phy.channel import tr38901

FREQUENCY, LIGHT, BATCH = 2.14e9, 299_792_458, 10


def users_of(scenario: str) -> list[Any]:
    """Return each user's PUSCHConfig."""
    is_tdl, users = scenario == "tdl_2x4", []
    for number, port in enumerate([0, 2] if is_tdl else range(8), 1):
        dmrs = nr.PUSCHDMRSConfig(additional_position=1, length=1 if is_tdl else 2, n_scid=1)
        dmrs.n_id, dmrs.dmrs_port_set = [1, 1], [port]
        carrier = nr.CarrierConfig(subcarrier_spacing=30, n_size_grid=132 if is_tdl else 4)
        precoder = {"num_antenna_ports": 2, "precoding": "codebook", "tpmi": 2} if is_tdl else {}
        block = nr.TBConfig(mcs_index=14, n_id=1)
        users.append(nr.PUSCHConfig(carrier, dmrs, block, n_rnti=number, **precoder))
    return users


def fields_of(user: Any) -> dict[str, Any]:
    """Return the fields of a user's Grant that differ from the defaults."""
    return {
        "rnti": user.n_rnti,
        "rb_size": user.num_resource_blocks,
        "mcs_index": user.tb.mcs_index,
        "dmrs_symbols": np.ravel(user.dmrs_symbol_indices).tolist(),
        "dmrs_length": user.dmrs.length,
        "dmrs_ports": user.dmrs.dmrs_port_set,
        **dict.fromkeys(["n_scid", "dmrs_scrambling_id", "data_scrambling_id"], 1),
    }


def responses(scenario: str, grid: Any) -> torch.Tensor:
    """Draw a batch of (slot, 1, rx, user, tx, symbol, subcarrier) channels."""
    n_rx = int(scenario.split("x")[1])
    if scenario == "tdl_2x4":
        each = []
        for profile, doppler_hz in ("B100", 400), ("C300", 100):
            spread, speed = int(profile[1:]) * 1e-9, doppler_hz / FREQUENCY * LIGHT
            tdl = tr38901.TDL(
                profile, spread, FREQUENCY, max_speed=speed, num_rx_ant=n_rx, num_tx_ant=2
            )
            each.append(channel.GenerateOFDMChannel(tdl, grid)(BATCH))
        return torch.cat(each, dim=3)
    device = tr38901.PanelArray(1, 1, "single", "V", "omni", FREQUENCY)
    station = tr38901.PanelArray(1, n_rx // 2, "dual", "cross", "38.901", FREQUENCY)
    no_loss = {"enable_pathloss": False, "enable_shadow_fading": False}
    cell = tr38901.UMi(FREQUENCY, "low", device, station, "uplink", **no_loss)
    outdoors = {"indoor_probability": 0.0, "min_ut_velocity": 0.0, "max_ut_velocity": 30.0}
    cell.set_topology(*channel.gen_single_sector_topology(BATCH, 8, "umi", **outdoors))
    drawn: torch.Tensor = channel.GenerateOFDMChannel(cell, grid, normalize_channel=True)(BATCH)
    return drawn


def write_slots(scenario: str, count: str, seed: str, target: str) -> None:
    """Write grids without noise, their payloads, and the noise variance at an Eb/N0 of 0 dB."""
    phy.config.seed, users = int(seed), users_of(scenario)
    transmitter, grids, bits = nr.PUSCHTransmitter(users), [], []
    layout, block = transmitter.resource_grid, users[0].tb
    order, rate = int(block.num_bits_per_symbol), float(block.target_coderate)
    noise_var = phy.utils.ebnodb2no(0.0, order, rate, layout)
    while len(grids) < int(count):
        x, sent = transmitter(BATCH)
        grids += list(channel.ApplyOFDMChannel()(x, responses(scenario, layout))[:, 0].numpy())
        bits += list(sent.numpy() > 0)
    np.savez(
        target,
        clean=grids,
        payloads=np.packbits(bits, axis=-1),
        grants=json.dumps([fields_of(user) for user in users]),
        noise_var_at_0_db=float(noise_var),
    )


def time_receiver(scenario: str, source: str, noise_var: str, target: str) -> None:
    """Time LS estimation, LMMSE detection and decoding, with the best of three batch sizes."""
    receiver = nr.PUSCHReceiver(nr.PUSCHTransmitter(users_of(scenario)))
    y, bits, times = torch.from_numpy(np.load(source)[:, None]), [], []
    for batch in y.split([1, 1, 1, 2, len(y) - 5]):
        began = time.process_time()
        bits += list(receiver(batch, float(noise_var)).numpy() > 0)
        times.append((time.process_time() - began) / len(batch))
    np.savez(target, seconds=min(times), payloads=np.packbits(bits, axis=-1))


torch.set_num_threads(1)
torch.set_grad_enabled(False)
if sys.argv[1] == "slots":
    write_slots(*sys.argv[2:])
else:
    time_receiver(*sys.argv[2:])
