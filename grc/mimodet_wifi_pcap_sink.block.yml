id: mimodet_wifi_pcap_sink
label: Wi-Fi PCAP Sink
category: '[MIMO Detection]/Wi-Fi'
flags: [python]

parameters:
-   {id: path, label: File, dtype: file_save, default: 'capture.pcap'}
-   {id: pipe, label: Pipe, dtype: string, default: ''}
-   {id: frequency, label: Frequency, dtype: real, default: '0', hide: part}
-   {id: overwrite, label: Overwrite, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ['No', 'Yes'], hide: part}

inputs:
-   {id: frames, domain: message}

asserts:
- ${ frequency >= 0 }

templates:
    imports: from gnuradio import mimodet
    make: |-
        mimodet.wifi_pcap_sink(
            path=${path}, pipe=${pipe}, frequency=${frequency}, overwrite=${overwrite})
    callbacks:
    - set_frequency(${frequency})

documentation: |-
    Writes the Wi-Fi Receiver's frames to a PCAP file, to a named pipe for Wireshark, or to both.

    Input frames: PDUs that each hold an MPDU with its FCS. The format, MCS, streams and SNR in their metadata go into a radiotap header.

    File: valid at all times, and complete once the flowgraph has stopped. Leave it empty for none.
    Pipe: a name such as wifi.pipe, which is made if it is not there. "wireshark -k -i wifi.pipe" then shows the packets as they come. The flowgraph never waits for Wireshark, which may start late, or quit and come back.
    Frequency: the channel's centre in Hz, or 0 if it is unknown. A radio's rx_freq tag takes its place. It can change while running.
    Overwrite: replace a file of that name.

file_format: 1
