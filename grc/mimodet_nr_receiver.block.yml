id: mimodet_nr_receiver
label: NR Uplink Receiver
category: '[MIMO Detection]/5G NR'
flags: [python]

parameters:
-   {id: n_rx, label: Rx Antennas, dtype: int, default: '4'}
-   {id: n_rb, label: PRBs, dtype: int, default: '51'}
-   {id: spacing_khz, label: Subcarrier Spacing, dtype: int, default: '30', options: ['15', '30'], option_labels: [15 kHz, 30 kHz]}
-   {id: sample_rate, label: Sample Rate, dtype: raw, default: None, hide: part}
-   {id: frequency, label: Carrier Frequency, dtype: raw, default: None, hide: part}
-   {id: grants, label: Grants, dtype: raw, default: '[dict(rnti=1, rb_size=51, mcs_index=14)]'}
-   {id: slot, label: First Slot, dtype: int, default: '0', hide: part}
-   {id: first_sample, label: First Sample, dtype: raw, default: '0', hide: part}
-   id: detector
    label: Detector
    dtype: string
    default: auto
    options: [auto, detnet, mmse, zf, ep, kbest]
-   {id: passes, label: Passes, dtype: int, default: '8', hide: part}
-   {id: points, label: Points of RNTIs, dtype: int_vector, default: '[]', hide: part}

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_rx }
-   {id: grants, domain: message, optional: true}

outputs:
-   label: points
    domain: stream
    dtype: complex
    multiplicity: ${ max(len(points), 1) }
    hide: ${ len(points) == 0 }
-   {id: pdus, domain: message, optional: true}
-   {id: crc, domain: message, optional: true}

asserts:
- ${ 1 <= n_rx <= 64 }
- ${ 1 <= n_rb <= 273 }
- ${ passes >= 1 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.nr_receiver(
            n_rx=${n_rx}, n_rb=${n_rb}, grants=${grants},
            spacing_khz=${spacing_khz}, sample_rate=${sample_rate}, frequency=${frequency},
            slot=${slot}, first_sample=${first_sample},
            points=${points}, detector=${detector}, passes=${passes})
    callbacks:
    - set_grants(${grants})
    - set_detector(${detector})

documentation: |-
    Receives the 5G NR PUSCH of several users at once, and combines their retransmissions.

    Inputs: each antenna's samples, from a radio whose channels share one clock. On the first, a tag "slot" gives the number of the slot that begins there, and rx_time tags show how many samples were lost.
    Slots are numbered through the frames: at 30 kHz, 20 x SFN + the slot within its frame.
    grants: a dictionary of a grant's fields, or a vector of such, as pmt.to_pmt makes. With "slot" it is a dynamic grant, which in that slot displaces the user's configured grant and any that it collides with. Without, it becomes the user's configured grant, and an rb_size of 0 ends that.
    A dynamic grant must come before its slot's last sample, and may be up to 512 frames early. Up to 4096 slots can wait. One that is late, or whose slot was lost, is reported as failed, so that a scheduler sends it again.
    HARQ needs only the grants: new_data False marks a retransmission, whose soft bits are combined with those of its rnti and harq_id.
    pdus: a PDU for each transport block that passes its CRC.
    crc: a dictionary for every transmission, with slot, rnti, harq_id, rv, tb_size, passed, transmissions, passes, sinr_db, timing_offset_us and cfo_hz. A PDU has the same as its metadata.
    points: the equalised points of each user in Points of RNTIs.
    counts(rnti) gives the transmissions that passed and failed, as for a Function Probe.

    Grants: the configured ones, which hold in every slot. Each is a mimodet.nr.Grant or a dictionary of its fields. They and the Detector may be changed while the flowgraph runs.
    Sample Rate: a multiple of 128 subcarrier spacings. None is the usual one, such as 30.72e6 for 51 PRBs at 30 kHz.
    Carrier Frequency: in Hz, for the phase compensation of TS 38.211. None follows rx_freq tags, and 0 is no compensation.
    First Slot, First Sample: that slot begins at this sample. With a First Sample of None, decoding waits for a slot tag.
    Passes: the most iterations between detector and decoder. Further ones are made only while a CRC fails.

file_format: 1
