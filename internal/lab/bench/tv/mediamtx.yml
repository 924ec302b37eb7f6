# mediamtx as a proxy for RTSP, and nothing else. The benchmark fills in the words in capitals.
logLevel: error

rtspAddress: LISTEN
rtspTransports: [tcp]
# Its manual's cure for dropped packets.
writeQueueSize: 4096

rtmp: false
hls: false
webrtc: false
srt: false

# One session with the origin for each channel, from its first viewer on.
paths:
  "~^(.+)$":
    source: ORIGIN/$G1
    sourceOnDemand: true
    rtspTransport: tcp
