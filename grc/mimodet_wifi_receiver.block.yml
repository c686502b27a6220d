id: mimodet_wifi_receiver
label: Wi-Fi Receiver
category: '[MIMO Detection]/Wi-Fi'
flags: [python]

parameters:
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '2'}
-   id: detector
    label: Detector
    dtype: string
    default: auto
    options: [auto, detnet, mmse, zf, ep, kbest, sphere]
-   {id: sample_rate, label: Sample Rate, dtype: real, default: '20e6', hide: part}
-   {id: live, label: Live, dtype: bool, default: 'True', hide: part}
-   {id: workers, label: Worker Threads, dtype: int, default: '0', hide: part}

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_rx }

outputs:
-   {id: frames, domain: message, optional: true}

asserts:
- ${ 1 <= n_rx <= 8 }
- ${ 1e6 <= sample_rate <= 1e9 }
- ${ 0 <= workers <= 256 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.wifi_receiver(
            n_rx=${n_rx}, detector=${detector}, sample_rate=${sample_rate},
            live=${live}, workers=${workers} or None)
    callbacks:
    - set_detector(${detector})
    - set_sample_rate(${sample_rate})

documentation: |-
    Receives 802.11a/g/n/ac on a 20 MHz channel, with up to four streams. A frame needs an antenna for each of its streams.

    Inputs: each antenna's samples at 20 MS/s, from a radio whose channels share one clock. The block follows a radio's tags on the first input: a jump in rx_time marks lost samples, rx_rate makes it resample, and rx_freq goes into the metadata.
    frames: a PDU for each MPDU that passes its FCS, with the FCS. The metadata has format, mcs, streams, short_gi, ldpc, stbc, aggregated, start (the frame's first sample), snr_db, frequency_offset (Hz), and tx_evm_db where the transmitter's distortion can be told from noise.
    counts() gives the frames found, decoded, failed and skipped, as for a Function Probe. losses() gives the overflows and the work that was skipped.

    Detector: may be changed while the flowgraph runs.
    Sample Rate: for a radio that sends no rx_rate tag. From 18 MS/s up the samples are resampled. Lower rates are taken for the slower clocks of 802.11p.
    Live: skip second attempts at failed PPDUs when there is no time for them. Turn it off for files and simulations.
    Worker Threads: the threads that decode. 0 gives one for each core, up to eight.

file_format: 1
