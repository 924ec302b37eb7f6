package server_test

import (
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"slwcache/internal/testenv"
	"slwcache/internal/web/server"
)

// These compare the direct loop with net/http. See docs/benchmarks-proxies.md.

var wrkRequests = regexp.MustCompile(`(\d+) requests in`)

func cpuTime() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // it cannot fail
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkHits gives the engines a second of wrk each, by turns. An iteration is one turn.
func BenchmarkHits(b *testing.B) {
	wrk, playlist, segment := testenv.Program(b, "wrk"), make([]byte, 1000), store(b, 1<<20)
	for _, object := range []struct {
		name   string
		handle http.HandlerFunc
	}{
		{"playlist", func(w http.ResponseWriter, _ *http.Request) {
			server.WriteHeader(w, http.StatusOK, storedHeader, 1, int64(len(playlist)))
			_, _ = w.Write(playlist)
		}},
		{"segment", segment.serve},
	} {
		b.Run(object.name, func(b *testing.B) {
			names, requests, cpu := [2]string{"direct", "nethttp"}, [2]float64{}, [2]time.Duration{}
			for turn := 0; b.Loop(); turn++ {
				for _, i := range [2]int{turn % 2, 1 - turn%2} {
					addr, before := serve(b, server.Config{}, engines[names[i]], object.handle), cpuTime()
					out, err := exec.CommandContext(b.Context(), wrk, "-t1", "-c64", "-d1s", fmt.Sprint("http://", addr)).Output()
					found := wrkRequests.FindSubmatch(out)
					if err != nil || found == nil {
						b.Fatalf("wrk: %v\n%s", err, out)
					}
					n, _ := strconv.ParseFloat(string(found[1]), 64)
					requests[i], cpu[i] = requests[i]+n, cpu[i]+cpuTime()-before
				}
			}
			b.ReportMetric(0, "ns/op")
			for i, name := range names {
				b.ReportMetric(requests[i]/float64(b.N), name+"-req/s")
				b.ReportMetric(float64(cpu[i].Microseconds())/requests[i], name+"-cpu-µs/req")
			}
		})
	}
}

func liveBytes() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties the pools
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc + m.StackInuse)
}

// BenchmarkIdleConnection reports the heap and stack of a connection after one request, with the client's few hundred bytes.
func BenchmarkIdleConnection(b *testing.B) {
	const clients = 1000
	for name, direct := range engines {
		b.Run(name, func(b *testing.B) {
			before := liveBytes()
			for b.Loop() {
				addr := serve(b, server.Config{}, direct, func(http.ResponseWriter, *http.Request) {})
				for range clients {
					reply(b, ask(b, addr))
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric((liveBytes()-before)/float64(b.N*clients), "B/conn")
		})
	}
}
