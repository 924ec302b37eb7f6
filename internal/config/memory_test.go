package config

import (
	"cmp"
	"strings"
	"testing"

	"slwcache/internal/units"
)

func TestFrontsShareTheMemory(t *testing.T) {
	for flags, want := range map[string][3]int64{ // MiB that the LAN, HTTP and RTSP can reach
		"lan memory=1GiB":                                               {1024, 0, 0},
		"lan memory=4GiB":                                               {4096, 0, 0},
		"http memory=1MiB":                                              {0, 1, 0},
		"http memory=64GiB":                                             {0, 64 << 10, 0},
		"rtsp memory=1GiB":                                              {0, 0, 1024},
		"lan http memory=1GiB":                                          {256, 768, 0},
		"lan http memory=64GiB":                                         {4096, 60 << 10, 0},
		"lan http memory=8GiB lan-memory=1GiB":                          {1024, 7 << 10, 0},
		"http rtsp memory=1GiB":                                         {0, 1024, 1024},
		"http rtsp memory=1GiB rtsp-memory=1000MiB":                     {0, 24, 1000},
		"lan rtsp memory=1GiB":                                          {256, 0, 768},
		"lan rtsp memory=1GiB lan-memory=24MiB":                         {24, 0, 1000},
		"lan rtsp memory=1GiB rtsp-memory=24MiB":                        {1000, 0, 24},
		"lan rtsp memory=1GiB lan-memory=8MiB rtsp-memory=24MiB":        {8, 0, 24},
		"lan http rtsp memory=1GiB":                                     {256, 768, 768},
		"lan http rtsp memory=1GiB lan-memory=4MiB rtsp-memory=1000MiB": {4, 20, 1000},
	} {
		var args []string
		for flag := range strings.FieldsSeq(flags) {
			args = append(args, strings.Fields(cmp.Or(map[string]string{
				"lan": "--lan=eth1", "http": "--http=:0 --origin=http://a.example", "rtsp": "--rtsp=:0 --rtsp-origin=rtsp://a.example",
			}[flag], "--"+flag))...)
		}
		cfg := mustRead(t, nil, args...)
		b := cfg.Budget()
		got := [3]int64{b.LAN / units.MiB}
		if cfg.ServesHTTP() {
			got[1] = b.Shared / units.MiB
		}
		if cfg.RTSP != "" {
			got[2] = b.RTSP() / units.MiB
		}
		if got != want {
			t.Errorf("%s: got %v, want %v", flags, got, want)
		}

		sum, promised := b.LAN-b.Records()+b.HeapLimit()+b.programOffHeap(), cfg.Memory+64*units.MiB
		for _, size := range b.caches() {
			sum += bodiesOffHeap(size)
		}
		if cfg.HasProxy() {
			promised += cfg.Memory / 4
		}
		if sum > promised {
			t.Errorf("%s: the parts take %d of %d, with %d for the heap", flags, sum, promised, b.HeapLimit())
		}
	}
}

func TestTheHeapGrowsWithTheLANBeyondTheDefaultSize(t *testing.T) {
	if small, large := (Budget{LAN: DefaultMemory}), (Budget{LAN: units.GiB}); small.Records() != 0 || large.HeapLimit() <= small.HeapLimit() {
		t.Errorf("the heap has %d, and then %d", small.HeapLimit(), large.HeapLimit())
	}
}
