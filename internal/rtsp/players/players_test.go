package players

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"slwcache/internal/testenv"
)

type channel struct {
	name, encoder          string
	decoder                string // GStreamer's elements, from RTP to pictures
	sound, transportStream bool
}

const (
	x264      = "-c:v libx264 -qp 10"
	h264Video = "h264parse ! avdec_h264 max-threads=1"
)

var channels = []channel{
	{name: "H.264 and AAC", encoder: x264, decoder: "rtph264depay ! " + h264Video, sound: true},
	{
		name: "H.265", encoder: "-c:v libx265 -x265-params qp=10:pools=none:open-gop=0:log-level=error",
		decoder: "rtph265depay ! h265parse ! avdec_h265 max-threads=1",
	},
	{name: "MPEG-TS", encoder: x264, decoder: "rtpmp2tdepay ! tsdemux ! " + h264Video, transportStream: true},
}

// player gives the command lines that play a URL. Neither ffmpeg nor gst-launch-1.0
// has a pause key, so pausable runs a small program on the same library.
type player struct {
	name            string
	plain, pausable func(c channel, transport, url string) []string
	// losesUnread is set if a pause costs it packets that it was sent: ffmpeg drops those
	// that are interleaved before the answer, and the rest of a half-read one of MPEG-TS.
	losesUnread bool
}

func ffmpeg(t *testing.T) player {
	t.Helper()
	testenv.Program(t, "ffmpeg")
	pausable := compile(t, "pause_ffmpeg", "libavformat", "libavcodec", "libavutil")
	return player{
		name: "ffmpeg", losesUnread: true,
		plain: func(c channel, transport, url string) []string {
			// Without -copyts, ffmpeg moves all but the first few frames back by the start of the sound.
			line := fmt.Sprintf("ffmpeg -v error -copyts -analyzeduration 500000 -fpsprobesize 0 -threads 1 -rtsp_transport %s -i %s "+
				"-vsync passthrough -enc_time_base -1 -threads 1 -flush_packets 1 -f rawvideo -", transport, url)
			if c.sound {
				line += " -flush_packets 1 -f s16le pipe:3"
			}
			return strings.Fields(line)
		},
		pausable: func(_ channel, transport, url string) []string { return []string{pausable, transport, url} },
	}
}

func gstreamer(t *testing.T) player {
	t.Helper()
	// This also builds the registry of plugins, which each player would otherwise do.
	for _, element := range []string{"rtspsrc", "tsdemux", "avdec_h265", "audioconvert"} {
		if exec.Command(testenv.Program(t, "gst-inspect-1.0"), "--exists", element).Run() != nil {
			testenv.Lack(t, "needs the GStreamer element "+element)
		}
	}
	command := func(program ...string) func(channel, string, string) []string {
		return func(c channel, transport, url string) []string {
			// Errors, and the warnings of decoders; udpsrc calls a port in use an error, and rtspsrc tries the next.
			line := fmt.Sprintf("--gst-debug=*:1,libav:2,udpsrc:0 --gst-debug-no-color rtspsrc name=source latency=500 protocols=%s location=%s "+
				"source. ! %s ! video/x-raw,format=I420 ! fdsink sync=false async=false", transport, url, c.decoder)
			if c.sound {
				line += " source. ! rtpmp4gdepay ! aacparse ! avdec_aac ! audioconvert ! audio/x-raw,format=S16LE ! fdsink fd=3 sync=false async=false"
			}
			return append(program, strings.Fields(line)...)
		}
	}
	return player{name: "GStreamer", plain: command("gst-launch-1.0", "-q"), pausable: command(compile(t, "pause_gstreamer", "gstreamer-1.0"))}
}
