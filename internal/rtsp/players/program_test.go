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

	"slwcache/internal/testenv"
)

// program is a running process, which ends with the test. A player writes
// pictures to its standard output, and sound to descriptor 3.
type program struct {
	input      io.Writer
	log, sound *os.File
	ended      chan struct{}

	mu   sync.Mutex
	seen []int // the numbers of the pictures
}

func start(t *testing.T, args []string) *program {
	t.Helper()
	p := &program{log: scratch(t), sound: scratch(t), ended: make(chan struct{})}
	cmd := exec.CommandContext(t.Context(), testenv.Program(t, args[0]), args[1:]...)
	cmd.Stderr, cmd.ExtraFiles = p.log, []*os.File{p.sound}
	pictures, err := cmd.StdoutPipe()
	if err == nil {
		p.input, err = cmd.StdinPipe()
	}
	if err == nil {
		err = cmd.Start()
	}
	must(t, err)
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
		p.seen = append(p.seen, number(buf))
		p.mu.Unlock()
	}
}

func (p *program) shown() []int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.seen)
}

func (p *program) await(t *testing.T, what string, done func() bool) {
	t.Helper()
	finished := false
	defer func() {
		if !finished {
			t.Logf("the program showed %v and said:\n%.2000s", p.shown(), contents(t, p.log))
		}
	}()
	testenv.Eventually(t, what, func() bool {
		select {
		case <-p.ended:
			t.Fatal("the program has ended")
		default:
		}
		return done()
	})
	finished = true
}

// awaitPictures returns all pictures so far, once n more have come.
func (p *program) awaitPictures(t *testing.T, n int) []int {
	t.Helper()
	n += len(p.shown())
	p.await(t, "pictures come", func() bool { return len(p.shown()) >= n })
	return p.shown()
}

func (p *program) pressPause(t *testing.T) {
	t.Helper()
	if _, err := io.WriteString(p.input, " "); err != nil {
		t.Fatalf("%v; the program said:\n%.2000s", err, contents(t, p.log))
	}
}

func scratch(t *testing.T) *os.File {
	t.Helper()
	f, err := os.CreateTemp(t.TempDir(), "")
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

func contents(t *testing.T, f *os.File) []byte {
	t.Helper()
	data, err := os.ReadFile(f.Name())
	must(t, err)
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
