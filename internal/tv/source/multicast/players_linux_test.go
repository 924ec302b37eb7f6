package multicast

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"slwcache/internal/lab"
	"slwcache/internal/testenv"
)

func TestFFmpegGetsTheFramesThatFFmpegSends(t *testing.T) {
	testenv.Program(t, "ffmpeg")
	r, dir := newRig(t, false, Config{}), t.TempDir()
	command := func(program, args string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), program, strings.Fields(args)...)
		cmd.Dir = dir
		return cmd
	}
	start := func(in *lab.Namespace, cmd *exec.Cmd) {
		r.check(in.Start(cmd))
		t.Cleanup(func() { _ = cmd.Wait() }) // it is killed
	}
	// sums returns the checksums of the decoded pictures, and of the frames of sound.
	sums := func(input string) (streams [2]string) {
		var out []byte
		r.check(r.Gateway.Do(func() (err error) {
			out, err = command("ffmpeg", "-v error -analyzeduration 200000 "+input+" -map 0:v -map 0:a -c:a copy -fps_mode passthrough -f framemd5 -").Output()
			return err
		}))
		for line := range strings.Lines(string(out)) {
			if fields := strings.Split(strings.TrimSpace(line), ","); line[0] != '#' {
				streams[line[0]-'0'] += fields[5]
			}
		}
		return streams
	}
	r.check(command("ffmpeg", "-v error -f lavfi -i testsrc2=s=160x90:r=25:d=1.6 -f lavfi -i anoisesrc=r=48000:d=1.6 -c:v mpeg2video -g 5 -c:a ac3 source.nut").Run())
	source := sums("-i source.nut")

	r.check(os.WriteFile(filepath.Join(dir, "list.m3u"), []byte("#EXTM3U\n#EXTINF:-1 tvg-id=\"news\",News\nrtp://@239.1.1.2:5000\n"), 0o600))
	start(r.Gateway, command(testenv.Binary(t), "run --http 127.0.0.1:8080 --m3u list.m3u --multicast "+lab.LANInterface))
	// By default ffmpeg's plain datagrams end in mid-packet.
	start(r.LAN, command("ffmpeg", "-v error -readrate 2 -stream_loop -1 -i source.nut -c copy -f mpegts udp://239.1.1.1:5000 -c copy -f rtp_mpegts rtp://239.1.1.2:5000"))
	testenv.Eventually(t, "the gateway listens", func() bool {
		conn, err := r.Gateway.Dial(t.Context(), "tcp", "127.0.0.1:8080")
		return err == nil && conn.Close() == nil
	})
	r.check(r.Gateway.Do(func() error { // until the sender has begun
		return Probe(lab.LANInterface, []Group{someGroup}, testenv.Patience)[0].Err
	}))
	for _, path := range []string{"/udp/239.1.1.1%5000", "/tv/news/mpegts"} {
		for i, got := range sums("-i http://127.0.0.1:8080" + path + " -t 1") {
			if strings.Count(got, " ") < 10 || !strings.Contains(source[i]+source[i], got) {
				t.Errorf("%s: stream %d is no stretch of the source:%s", path, i, got)
			}
		}
	}
}
