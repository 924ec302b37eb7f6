package manual

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

// Every line of every sh block runs as written, in a network namespace and a
// folder of its page's own. These stand-ins are first on PATH.
var standIns = map[string]string{
	"sudo": `exec "$@"`,
	// What would take minutes gets a further flag that makes it brief.
	"slwcache": `case "$1 $2" in
		*--help*) ;;
		demo*) set -- "$@" --duration 1s --viewers 6 --memory 32MiB ;;
		observe*) set -- "$@" --duration 1s ;;
		replay*) case "$*" in *--inside*) set -- "$@" --inside 198.18.0.0/16 ;; esac ;; # the samples' LAN
		"trace gen") set -- "$@" --scale 0.001 ;;
		"sim --generate") set -- "$@" --scale 0.001 --duration 60s ;;
		study*|bench*) set -- "$@" --help ;; # only their flags: they have tests of their own
		esac
		exec "$PROGRAM" "$@"`,
	// There is no traffic to record, so the demo's capture is taken for it.
	"tcpdump": `while [ "$1" != -w ]; do shift; done
		if [ "$2" = - ]; then cat "$SAMPLES/campus.pcap"; else cp "$SAMPLES/campus.pcap" "$(date +"$2")"; fi`,
	"ffplay": `: needs a screen`,
	"go":     `: CI builds, installs and tests in this way`,
}

// samples makes the files that the pages take the reader to have.
const samples = `
slwcache demo --wire in-process --pcap-out campus.pcap
gzip -c campus.pcap > day-1.pcap.gz
slwcache trace gen --duration 60s --out campus.csv
slwcache trace convert campus.csv campus.csv.zst
gzip -k campus.csv
cp campus.csv export.csv
echo '<tv><programme channel="news" start="20260101000000 +0000"><title>News</title></programme></tv>' > guide.xml
gzip -c guide.xml > epg.xml.gz
echo 'lan = "eth1"' > slwcache.toml
echo '1.5 [812] albert: Send Subpiece Request 21:3 to 192.0.2.1:2565' | tee viewer1.log > viewer2.log
`

const network = `
ip link set lo up
for name in eth0 eth1 eth2 mirror0; do
	ip link add $name type veth peer name $name-far
	ip link set $name up
	ip link set $name-far up
done
ip address add 10.0.0.1/24 dev eth1
ip address add 10.0.0.2/24 dev eth1
ip address add 192.0.2.2/24 dev eth0
echo 1 > /proc/sys/net/ipv4/ip_forward
`

var (
	ownCommand = regexp.MustCompile(`^(sudo |\./|\S+=\S+ )*slwcache [a-z]`)
	starts     = regexp.MustCompile(`slwcache run\b`)
	endless    = regexp.MustCompile(`--watch\b`)
	adminFlag  = regexp.MustCompile(`--admin \S+|--admin-token-file \S+`)
	// These would change the machine that runs the test.
	outside = regexp.MustCompile(`[ >=]/(etc|usr|var|lib|run)/|\b(systemctl|modprobe|apt|apt-get|dpkg)\b`)
)

type shell struct {
	*testing.T
	dir string
	env []string
}

func (s shell) command(ctx context.Context, script string) (*exec.Cmd, *bytes.Buffer) {
	cmd, output := exec.CommandContext(ctx, "bash", "-eo", "pipefail", "-c", script), new(bytes.Buffer)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = s.dir, s.env, output, output
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, 20*time.Second
	return cmd, output
}

func (s shell) run(script string) error {
	ctx, cancel := context.WithTimeout(s.Context(), 2*time.Minute)
	defer cancel()
	cmd, output := s.command(ctx, script)
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return nil
}

func (s shell) must(script string) {
	s.Helper()
	if err := s.run(script); err != nil {
		s.Fatal(err)
	}
}

// start leaves a command running once its admin port answers. Its stop reports a bad end.
func (s shell) start(line codeLine) (stop func()) {
	ctx, cancel := context.WithCancel(s.Context())
	cmd, output := s.command(ctx, "exec env "+line.text)
	if err := cmd.Start(); err != nil {
		s.Fatal(err)
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait()
	}()
	probe, up := "slwcache status "+strings.Join(adminFlag.FindAllString(line.text, -1), " "), false
	testenv.Eventually(s, line.text+" answers or ends", func() bool {
		select {
		case <-ended:
			return true
		case <-time.After(200 * time.Millisecond): // lets a command that fails at once do so
			up = s.run(probe) == nil
			return up
		}
	})
	return func() {
		cancel()
		if <-ended; !up || !cmd.ProcessState.Success() {
			s.Errorf("line %d: %s\ncame up: %v; %v\n%s", line.number, line.text, up, cmd.ProcessState, output)
		}
	}
}

func (s shell) follow(p page) {
	var stops []func()
	stopAll := func() {
		for _, stop := range slices.Backward(stops) {
			stop()
		}
		stops = nil
	}
	defer stopAll()
	for _, line := range p.code {
		switch {
		case line.language != "sh":
			if line.language != "text" && ownCommand.MatchString(line.text) {
				s.Errorf("line %d: put this in an sh block, or in a text block if it cannot be run", line.number)
			}
		case outside.MatchString(line.text):
			s.Errorf("line %d: this would change the machine; put it in a text block", line.number)
		case starts.MatchString(line.text) && !strings.Contains(line.text, "--check"):
			if !strings.Contains(line.text, "--admin 127.0.0.1:9481") { // else it is meant to run beside the last
				stopAll()
			}
			stops = append(stops, s.start(line))
		case endless.MatchString(line.text):
			s.start(line)()
		default:
			if err := s.run(line.text); err != nil {
				s.Errorf("line %d: %s\n%v", line.number, line.text, err)
			}
		}
	}
}

func TestTheCommandsThatTheDocsShow(t *testing.T) {
	testenv.Root(t)
	for _, program := range []string{"bash", "ip", "gzip", "openssl", "curl", "nft", "ethtool"} {
		testenv.Program(t, program)
	}
	bin, files, program := t.TempDir(), t.TempDir(), testenv.Binary(t)
	for name, script := range standIns {
		if err := os.WriteFile(filepath.Join(bin, name), []byte("#!/bin/sh\n"+script+"\n"), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	env := []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "PROGRAM=" + program, "SAMPLES=" + files}
	shell{t, files, env}.must(samples + "ln -s " + filepath.Join(bin, "slwcache"))

	tests := map[string]func(*testing.T){}
	for _, p := range pages(t) {
		tests[filepath.Base(p.path)] = func(t *testing.T) {
			// The thread stays locked, so it ends with the test, and the namespace with it.
			runtime.LockOSThread()
			if err := syscall.Unshare(syscall.CLONE_NEWNET); err != nil {
				t.Fatal(err)
			}
			s := shell{t, t.TempDir(), env}
			s.must(`cp -P "$SAMPLES"/* .` + network)
			s.follow(p)
		}
	}
	testenv.Together(t, 12, tests)
}
