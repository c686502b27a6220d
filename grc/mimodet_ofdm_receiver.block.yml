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
-   {id: points, label: Points Output, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}
-   {id: channel, label: Channel Output, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}
-   {id: live, label: Live, dtype: bool, default: 'False', hide: part}
-   {id: workers, label: Worker Threads, dtype: int, default: '0', hide: part}

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_rx }

outputs:
-   domain: stream
    dtype: byte
-   label: points
    domain: stream
    dtype: complex
    hide: ${ not points }
-   label: channel
    domain: stream
    dtype: complex
    hide: ${ not channel }

asserts:
- ${ 1 <= n_tx <= 8 }
- ${ len(mimodet.constellation_points(constellation)) > 1 }
- ${ 1 <= packet_bytes <= 8192 }
- ${ 0 <= sync_antenna < n_rx }
- ${ 0 <= workers <= 256 }
- ${ 0.1 <= threshold <= 1 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.ofdm_receiver(
            n_tx=${n_tx}, n_rx=${n_rx}, constellation=${constellation},
            packet_bytes=${packet_bytes}, detector=${detector}, soft=${soft},
            threshold=${threshold}, sync_antenna=${sync_antenna},
            points=${points}, channel=${channel}, live=${live}, workers=${workers} or None)

documentation: |-
    Receives what the MIMO-OFDM Transmitter sends. It removes DC, tones and impulses, finds frames on all antennas, estimates the channel and the noise, tracks, detects, decodes and checks the CRC.

    Inputs: each antenna's samples, at any scale, from a radio whose channels share one clock. The frequency offset may be up to a tenth of the sample rate, and the sample clock 80 ppm off.
    Output: the bytes of each packet that passes its CRC. The first has the tags packet_len, snr_db (for each antenna), frequency_offset (cycles per sample), evm_db, and tx_evm_db where the transmitter's distortion can be told from noise.
    points: the equalised points of every frame, passed or failed, for a Constellation Sink.
    channel: the estimate for every frame, in the order [52 subcarriers][rx][tx]. Both have a packet_len tag for each frame.
    counts() gives the frames found, failed and delivered, as for a Function Probe.

    Tx Antennas, Constellation, Packet Bytes: as at the transmitter.
    Soft Decisions: give the decoder LLRs, not bits.
    Sync Threshold: the least fraction of the training symbols' power that must be signal, with all antennas combined. The default lets through every frame that may decode, and 0.9 those with 7 dB or more.
    Sync Antenna: the input whose rx_time tags mark lost samples. The frame that such a tag cuts is dropped.
    Live: skip second attempts at failed frames when there is no time for them. Turn it on with a radio.
    Worker Threads: the threads that decode. 0 gives one for each core, up to eight.

file_format: 1
