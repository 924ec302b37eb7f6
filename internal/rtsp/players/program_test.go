package players

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"slwcache/internal/testenv"
)

const (
	patience     = 60 * time.Second
	pollInterval = 20 * time.Millisecond
)

// sighting is a decoded picture.
type sighting struct {
	frame int
	at    time.Time
}

// program is a running process, which ends with the test. A player writes
// pictures to its standard output, and sound to descriptor 3.
type program struct {
	input      io.Writer
	started    time.Time
	log, sound *os.File
	ended      chan struct{}

	mu   sync.Mutex
	seen []sighting
}

func start(t *testing.T, args []string) *program {
	t.Helper()
	p := &program{started: time.Now(), log: scratch(t), sound: scratch(t), ended: make(chan struct{})}
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, args[0]), args[1:]...)
	cmd.Stderr, cmd.ExtraFiles = p.log, []*os.File{p.sound}
	pictures, err := cmd.StdoutPipe()
	if err == nil {
		p.input, err = cmd.StdinPipe()
	}
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.ended)
		p.watch(pictures)
		_ = cmd.Wait() // await reports an early end
	}()
	t.Cleanup(func() { <-p.ended })
	return p
}

func (p *program) watch(pictures io.Reader) {
	for buf := make([]byte, pictureSize); ; {
		if _, err := io.ReadFull(pictures, buf); err != nil {
			return
		}
		p.mu.Lock()
		p.seen = append(p.seen, sighting{number(buf), time.Now()})
		p.mu.Unlock()
	}
}

func (p *program) sightings() []sighting {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.seen)
}

func (p *program) await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.After(patience); !done(); {
		select {
		case <-time.After(pollInterval):
			continue
		case <-p.ended:
		case <-deadline:
		}
		t.Fatalf("waited in vain for %s; the program showed %v and said:\n%.2000s", what, numbers(p.sightings()), contents(t, p.log))
	}
}

// awaitPictures returns all pictures so far, once n more have come.
func (p *program) awaitPictures(t *testing.T, n int) []sighting {
	t.Helper()
	n += len(p.sightings())
	p.await(t, "pictures", func() bool { return len(p.sightings()) >= n })
	return p.sightings()
}

func (p *program) pressPause(t *testing.T) {
	t.Helper()
	if _, err := io.WriteString(p.input, " "); err != nil {
		t.Fatalf("%v; the program said:\n%.2000s", err, contents(t, p.log))
	}
}

func numbers(seen []sighting) []int {
	var frames []int
	for _, s := range seen {
		frames = append(frames, s.frame)
	}
	return frames
}

func scratch(t *testing.T) *os.File {
	t.Helper()
	f, err := os.CreateTemp(t.TempDir(), "")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

func contents(t *testing.T, f *os.File) []byte {
	t.Helper()
	data, err := os.ReadFile(f.Name())
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// compile builds a C program from testdata against the libraries that pkg-config knows by these names.
func compile(t *testing.T, name string, libraries ...string) string {
	t.Helper()
	flags, err := exec.Command(testenv.Program(t, "pkg-config"), append([]string{"--cflags", "--libs"}, libraries...)...).Output()
	if err != nil {
		testenv.Lack(t, "needs the headers of "+strings.Join(libraries, " and "))
	}
	file := filepath.Join(t.TempDir(), name)
	args := append([]string{"-o", file, filepath.Join("testdata", name+".c")}, strings.Fields(string(flags))...)
	if out, err := exec.Command(testenv.Program(t, "gcc"), args...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return file
}
