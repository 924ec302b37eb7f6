package compat

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	commandList = regexp.MustCompile(`(?m)^.*Commands:\n((?:  .*\n)+)`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--\S+)(?: (\S+))?  +(.*)$`)
	// A default of several words is prose, which may change.
	flagDefault = regexp.MustCompile(`\(default (\S+)\)$`)
	// newSpellings are other names for the same defaults.
	newSpellings = strings.NewReplacer("hybrid", "cfe")
)

func testFlags(t *testing.T, p program) {
	flags, choices := facts{}, facts{}
	surveyCommand(t, p, "", flags, choices)
	hold(t, "flags.txt", flags)
	if *release == "" { // an old spelling need not be offered, if it is accepted
		for _, line := range choices.lacks(lines(t, "choices.txt")) {
			command, _, _ := strings.Cut(strings.TrimPrefix(line, "slwcache"), "=")
			refuses := p.command(t, "%s=none-such --help", command).Run() != nil
			choices[line] = refuses && p.command(t, "%s --help", strings.TrimPrefix(line, "slwcache")).Run() == nil
		}
	}
	hold(t, "choices.txt", choices)
}

// surveyCommand reads the help of a command and of those below it.
func surveyCommand(t *testing.T, p program, path string, flags, choices facts) {
	help, command := p.run(t, "%s --help", path), "slwcache"+path
	flags.add(command)
	for _, m := range flagLine.FindAllStringSubmatch(help, -1) {
		short, name, kind, usage := m[1], m[2], m[3], m[4]
		flags.add(command, name, "takes", "<"+kind+">")
		if short != "" {
			flags.add(command, name, "is", short)
		}
		if value := flagDefault.FindStringSubmatch(usage); value != nil {
			flags.add(command, name, "defaults to", newSpellings.Replace(value[1]))
		}
		if strings.HasPrefix(kind, "NAME") && (name != "--log-level" || path == "") {
			for line := range strings.Lines(p.run(t, "__completeNoDesc %s %s=", path, name)) {
				if !strings.HasPrefix(line, ":") {
					choices.add(command, name+"="+line)
				}
			}
		}
	}
	for _, list := range commandList.FindAllStringSubmatch(help, -1) {
		for line := range strings.Lines(list[1]) {
			surveyCommand(t, p, path+" "+strings.Fields(line)[0], flags, choices)
		}
	}
}

// secrets returns a folder with the files that the stored settings name.
func secrets(t *testing.T) string {
	dir, server := t.TempDir(), httptest.NewTLSServer(nil)
	server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	must(t, err)
	for name, data := range map[string][]byte{
		"cert.pem":    pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
		"key.pem":     pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		"cluster.key": []byte(strings.Repeat("A", 43) + "="),
		"admin.token": []byte(strings.Repeat("t", 32)),
	} {
		write(t, filepath.Join(dir, name), data)
	}
	return dir
}

// testSettings gives every key and every variable of the release. run refuses unknown ones.
func testSettings(t *testing.T, p program) {
	dir := secrets(t)
	write(t, filepath.Join(dir, "slwcache.toml"), []byte(strings.Join(lines(t, "slwcache.toml"), "\n")))
	for _, variables := range [][]string{{"SLWCACHE_CONFIG=slwcache.toml"}, lines(t, "slwcache.env")} {
		check := p.command(t, "run --check")
		check.Dir, check.Env = dir, variables
		output(t, check)
	}
}

// testFiles requires that files written by the release still give the same requests.
func testFiles(t *testing.T, p program) {
	found, out := facts{}, filepath.Join(t.TempDir(), "out.csv")
	for _, line := range []string{
		"trace convert testdata/trace.csv", "trace convert testdata/trace.csv.gz", "trace convert testdata/trace.oracleGeneral",
		"trace convert testdata/trace.oracleGeneral.zst", "replay testdata/capture.pcap.gz --memory 1MiB --trace-out",
	} {
		p.run(t, "%s %s", line, out)
		text, err := os.ReadFile(out)
		must(t, err)
		found.add(fmt.Sprintf("%s: %d lines, sha256 %x", line, strings.Count(string(text), "\n"), sha256.Sum256(text)))
	}
	hold(t, "files.txt", found)
}

func testResults(t *testing.T, p program) {
	found, dir := facts{}, t.TempDir()
	for _, line := range []string{
		"version", "completion bash", "run --check --http 127.0.0.1:0 --origin http://127.0.0.1:1",
		"demo --wire in-process --admin= --viewers 1 --duration 1s --memory 1MiB",
		"replay testdata/capture.pcap.gz --memory 1MiB,2MiB",
		"trace gen --duration 1s --out OUT/a.csv", "trace convert testdata/trace.csv OUT/b.csv", "trace stats testdata/trace.csv",
		"sim testdata/trace.csv --size 10,64KiB --policy slw,slw-fit,lru,fifo,lfu,gd,p2p,s3fifo,ristretto,slw-paper,opt,belady",
		"plan --rate 44", "plan --rate 44 --channels 2 --viewers 100 --size 1MiB", "plan --trace testdata/trace.csv --target 0.5",
		"plan --timeshift", "plan --timeshift --target 0.5", "study timeshift --figure 3",
	} {
		name, _, _ := strings.Cut(line, " --policy")
		addJSON(t, found, name+":", p.run(t, "%s --json", strings.ReplaceAll(line, "OUT", dir)))
	}
	hold(t, "results.txt", found)
}

// transient matches keys that depend on when a status is taken. result_types.txt holds them.
var transient = regexp.MustCompile(`\.(lags|more_memory)$`)

// addJSON adds the path and kind of every value in a JSON object.
func addJSON(t *testing.T, found facts, name, text string) {
	t.Helper()
	var add func(path string, value any)
	add = func(path string, value any) {
		if transient.MatchString(path) {
			return
		}
		switch value := value.(type) {
		case map[string]any:
			found.add(name, path, "object")
			for key, inner := range value {
				add(strings.TrimSuffix(path, ".")+"."+key, inner)
			}
		case []any:
			found.add(name, path, "list")
			for _, item := range value {
				add(path+"[]", item)
			}
		case float64:
			found.add(name, path, "number")
		default:
			found.add(name, path, fmt.Sprintf("%T", value))
		}
	}
	var object map[string]any
	must(t, json.Unmarshal([]byte(text), &object))
	add(".", object)
}
