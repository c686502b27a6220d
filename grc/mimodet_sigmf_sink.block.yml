id: mimodet_sigmf_sink
label: MIMO SigMF Sink
category: '[MIMO Detection]/Recordings'
flags: [python]

parameters:
-   {id: path, label: File, dtype: file_save, default: 'recording'}
-   {id: n_channels, label: Channels, dtype: int, default: '2'}
-   {id: sample_rate, label: Sample Rate, dtype: real, default: 'samp_rate'}
-   {id: frequency, label: Frequency, dtype: real, default: '0', hide: part}
-   {id: overwrite, label: Overwrite, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_channels }

asserts:
- ${ n_channels >= 1 and sample_rate >= 1 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.sigmf_sink(
            path=${path}, n_channels=${n_channels}, sample_rate=${sample_rate},
            frequency=${frequency}, overwrite=${overwrite})

documentation: |-
    Records one sample stream per antenna as a SigMF recording of interleaved cf32_le channels.

    An rx_time or rx_freq tag on any input, as a USRP sends after an overflow or a retuning, starts a new capture with that time or frequency.

    File: the name without .sigmf-meta and .sigmf-data.
    Sample Rate, Frequency: in Hz, for the metadata. An rx_freq tag takes the place of Frequency, and an rx_rate tag on the first sample corrects Sample Rate by up to a tenth.
    Overwrite: replace a recording of that name.

file_format: 1
