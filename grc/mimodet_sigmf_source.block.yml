id: mimodet_sigmf_source
label: MIMO SigMF Source
category: '[MIMO Detection]/Recordings'
flags: [python]

parameters:
-   {id: path, label: File, dtype: file_open, default: 'recording'}
-   {id: n_channels, label: Channels, dtype: int, default: '2'}
-   {id: repeat, label: Repeat, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}
-   {id: tag_rate, label: Tag Rate, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ n_channels }

asserts:
- ${ n_channels >= 1 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.sigmf_source(
            path=${path}, n_channels=${n_channels}, repeat=${repeat}, tag_rate=${tag_rate})

documentation: |-
    Replays a SigMF recording of complex samples, with one output per channel. Integers are scaled so that their range is -1 to 1.

    The first sample of each capture gets the tags rx_time and rx_freq, as from a USRP, where the capture has a time and a frequency.

    File: a .sigmf-meta or .sigmf-collection file, or an archive (.sigmf, .sigmf.gz, .sigmf.xz, .sigmf.zip). The ending may be left out.
    Channels: as many as the recording has, or as all of a collection's streams have.
    Repeat: start again at the end.
    Tag Rate: also send rx_rate, by which the receivers resample. Leave it off if a resampler follows.

file_format: 1
