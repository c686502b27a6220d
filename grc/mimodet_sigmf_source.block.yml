id: mimodet_sigmf_source
label: MIMO SigMF Source
category: '[MIMO Detection]/Recordings'
flags: [python]

parameters:
-   {id: path, label: File, dtype: file_open, default: 'recording'}
-   {id: n_channels, label: Channels, dtype: int, default: '2'}
-   {id: repeat, label: Repeat, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}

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
            path=${path}, n_channels=${n_channels}, repeat=${repeat})

documentation: |-
    Replays a SigMF recording of complex samples, with one output per channel. It needs the Python package sigmf.

    File: the .sigmf-meta file, its name without that ending, or a .sigmf archive.
    Channels: as many as the recording has.
    Repeat: start again at the end.

file_format: 1
