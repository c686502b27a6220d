id: mimodet_phase_tracker
label: MIMO Pilot Phase Tracker
category: '[MIMO Detection]/OFDM'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Antennas, dtype: int, default: '2'}
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '2'}
-   {id: n_carriers, label: Carriers, dtype: int, default: '52'}
-   {id: pilot_indices, label: Pilot Indices, dtype: raw, default: '[5, 19, 32, 46]'}
-   {id: pilots, label: Pilots, dtype: raw, default: '[1, 1, -1, 1]'}
-   {id: length_key, label: Length Key, dtype: string, default: 'packet_len', category: Tags, hide: part}
-   {id: csi_key, label: CSI Key, dtype: string, default: 'csi', category: Tags, hide: part}
-   {id: noise_var_key, label: Noise Key, dtype: string, default: 'noise_var', category: Tags, hide: part}

inputs:
-   label: y
    domain: stream
    dtype: complex
    vlen: ${ n_rx }

outputs:
-   label: y
    domain: stream
    dtype: complex
    vlen: ${ n_rx }

asserts:
- ${ 1 <= n_tx <= 256 and 1 <= n_rx <= 4096 }
- ${ len(pilots) == len(pilot_indices) < n_carriers }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.phase_tracker(
            n_tx=${n_tx}, n_rx=${n_rx}, n_carriers=${n_carriers}, pilot_indices=${pilot_indices},
            pilots=${pilots}, length_key=${length_key}, csi_key=${csi_key},
            noise_var_key=${noise_var_key})

documentation: |-
    Follows each transmitter's phase from symbol to symbol, and drops the pilots.

    Input: received vectors, subcarrier by subcarrier, with a csi tag for all Carriers.
    Output: the data subcarriers' vectors, with a fresh csi tag on every OFDM symbol. Set the detector's Carriers to their number. packet_len is rescaled.

    Pilot Indices: positions among the Carriers, from 0.
    Pilots: one value for each, or a row with each transmitter's value for each.

file_format: 1
