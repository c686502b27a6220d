id: mimodet_nr_transmitter
label: NR Uplink Transmitter
category: '[MIMO Detection]/5G NR'
flags: [python]

parameters:
-   {id: rnti, label: RNTI, dtype: int, default: '1'}
-   {id: n_tx, label: Tx Antennas, dtype: int, default: '1', hide: part}
-   {id: n_rb, label: PRBs, dtype: int, default: '51'}
-   {id: spacing_khz, label: Subcarrier Spacing, dtype: int, default: '30', options: ['15', '30'], option_labels: [15 kHz, 30 kHz], hide: part}
-   {id: sample_rate, label: Sample Rate, dtype: raw, default: None, hide: part}
-   {id: frequency, label: Carrier Frequency, dtype: real, default: '0', hide: part}
-   {id: grants, label: Grants, dtype: raw, default: '[dict(rnti=1, rb_size=51, mcs_index=14)]'}
-   {id: slot, label: First Slot, dtype: int, default: '0', hide: part}
-   {id: continuous, label: Continuous, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes']}
-   {id: amplitude, label: Amplitude, dtype: real, default: '0.2', hide: part}

inputs:
-   {id: pdus, domain: message, optional: true}
-   {id: grants, domain: message, optional: true}

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_tx }

asserts:
- ${ 1 <= n_tx <= 4 }
- ${ 1 <= n_rb <= 273 }
- ${ 0 <= rnti <= 65535 }
- ${ amplitude > 0 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.nr_transmitter(
            n_tx=${n_tx}, n_rb=${n_rb}, grants=${grants}, rnti=${rnti},
            spacing_khz=${spacing_khz}, sample_rate=${sample_rate}, frequency=${frequency},
            slot=${slot}, continuous=${continuous}, amplitude=${amplitude})
    callbacks:
    - set_grants(${grants})

documentation: |-
    Sends one user's 5G NR PUSCH, with a layer on each antenna.

    pdus: each PDU is a transport block, and is padded with zeros to the grant's tb_size. A longer one is dropped with a warning. A grant with new_data False repeats the last one of its harq_id.
    grants: as at the receiver. Those of other RNTIs are ignored, so one source can feed all blocks. Send each slot's grants in one message.
    Outputs: slot after slot, with zeros where there is no grant. Each slot's first sample has the tag "slot", with its number.

    Grants: the configured ones, which hold in every slot. Each is a mimodet.nr.Grant or a dictionary of its fields.
    Sample Rate: a multiple of 128 subcarrier spacings. None is the usual one, such as 30.72e6 for 51 PRBs at 30 kHz.
    Carrier Frequency: in Hz, for the phase compensation of TS 38.211. 0 is none.
    Continuous: never pause, and send random bytes where no PDU waits. Otherwise the stream pauses until there is a grant, and a PDU for it.
    Amplitude: each antenna's RMS if all PRBs are granted. Peaks are about four times that.

file_format: 1
