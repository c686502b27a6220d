id: mimodet_ofdm_receiver
label: MIMO-OFDM Receiver
category: '[MIMO Detection]/OFDM'
flags: [python]

parameters:
-   {id: n_tx, label: Tx Antennas, dtype: int, default: '2'}
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '2'}
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'8psk'", "'16qam'", "'64qam'", "'256qam'"]
-   {id: packet_bytes, label: Packet Bytes, dtype: int, default: '200'}
-   id: detector
    label: Detector
    dtype: string
    default: auto
    options: [auto, detnet, mmse, zf, ep, kbest, sphere]
-   {id: soft, label: Soft Decisions, dtype: bool, default: 'True', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}
-   {id: threshold, label: Sync Threshold, dtype: real, default: '0.5', hide: part}
-   {id: sync_antenna, label: Sync Antenna, dtype: int, default: '0', hide: part}

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_rx }

outputs:
-   domain: stream
    dtype: byte

asserts:
- ${ 1 <= n_tx <= 8 }
- ${ len(mimodet.constellation_points(constellation)) > 1 }
- ${ 1 <= packet_bytes <= 8192 }
- ${ 0 <= sync_antenna < n_rx }
- ${ 0.1 <= threshold <= 1 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.ofdm_receiver(
            n_tx=${n_tx}, n_rx=${n_rx}, constellation=${constellation},
            packet_bytes=${packet_bytes}, detector=${detector}, soft=${soft},
            threshold=${threshold}, sync_antenna=${sync_antenna})

documentation: |-
    Receives what the MIMO-OFDM Transmitter sends: synchronisation, channel and noise estimation, phase tracking, detection, decoding and CRC.

    Inputs: each antenna's samples, at any scale, from a radio whose channels share one clock. The frequency offset must be below 1/64 of the sample rate.
    Output: the bytes of each packet that passes its CRC, with a packet_len tag.

    Tx Antennas, Constellation, Packet Bytes: as at the transmitter.
    Soft Decisions: give the decoder LLRs, not bits.
    Sync Threshold: Schmidl and Cox's metric at which a frame is tried. Lower finds weaker frames; a false one costs only time.
    Sync Antenna: the input on which frames are found.

file_format: 1
