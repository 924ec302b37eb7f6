package scale

import (
	"strings"

	"slwcache/internal/lab/bench/sizing"
)

// job is a command, and one way in which its input grows.
type job struct {
	name         string
	command      string // with # for the size
	input        input
	size         sizes
	unit         string
	work         counter // nil if the command counts nothing
	time, memory Need
}

// sizes are those of the smaller input. Step times max is within the command's limit.
type sizes struct{ min, usual, max int64 }

func (j job) isCalled(name string) bool { return strings.HasPrefix(j.name+"-", name+"-") }

// Names lists the jobs.
func Names() (names []string) {
	for _, j := range jobs {
		names = append(names, j.name)
	}
	return names
}

var jobs = []job{
	{
		name: "trace-gen", command: longTrace.command + " --out out.csv",
		size: traceLengths, unit: "seconds", work: number("requests"), time: linear, memory: flat,
	},
	{
		name: "trace-gen-viewers", command: "trace gen --duration 30s --channels 1 --scale 1 --top-viewers # --out out.csv",
		size: sizes{20, 1000, 30_000}, unit: "viewers", work: number("requests"), time: linear, memory: linear,
	},
	onTrace("trace-convert-csv", "trace convert long-#.csv out.csv.zst", flat),
	// Each request is told the next one for its piece, so every piece is remembered.
	onTrace("trace-convert-oracle", "trace convert long-#.csv out.bin", linear),
	// Every piece's first request is remembered, up to a limit.
	onTrace("trace-stats", "trace stats long-#.csv", linear),
	onTrace("sim-online", "sim long-#.csv --size 2000 --policy slw,slw-fit,lru", flat),
	onTrace("sim-baselines", "sim long-#.csv --size 2000 --policy fifo,lfu,gd,p2p,s3fifo,slw-paper", flat),
	onTrace("sim-offline", "sim long-#.csv --size 2000 --policy opt,belady", linear),
	{
		name: "sim-channels", command: "sim --generate --duration 20s --slope 0 --scale 1 --top-viewers 5 --channels # --size 2000 --policy slw,slw-fit,lru",
		size: sizes{10, 100, 1000}, unit: "channels", work: number("requests"), time: linear, memory: linear,
	},
	{
		name: "plan-rate", command: "plan --viewers 100 --target 0.8 --rate #",
		size: sizes{44, 44, 10_000}, unit: "pieces/s", work: number("size"), time: flat, memory: flat,
	},
	{
		name: "plan-channels", command: "plan --rate 44 --viewers 1000000 --target 0.8 --channels #",
		size: sizes{1, 1000, 1000}, unit: "channels", work: plannedChannels, time: linear, memory: linear,
	},
	{
		name: "plan-trace-model", command: "plan --trace crowd-#.csv", input: crowdedTrace,
		size: sizes{120, 200, 30_000}, unit: "viewers", work: plannedAudience(sizing.ByModel), time: linear, memory: flat,
	},
	{ // It keeps the requests, to replay them.
		name: "plan-trace-replay", command: "plan --trace crowd-#.csv", input: crowdedTrace,
		size: sizes{3, 9, 9}, unit: "viewers", work: plannedAudience(sizing.ByReplay), time: linear, memory: linear,
	},
	{ // The smaller capture fills the memory already.
		name: "replay", command: "replay --memory 2MiB #.pcap", input: packets,
		size: sizes{1000, 100_000, 10_000_000}, unit: "packets", work: number("packets"), time: linear, memory: flat,
	},
	demo("p2p", "--duration 3s --wire in-process"),
	demo("hls", "--duration 1s"),
	demo("timeshift", "--duration 3s"), // in less, a large audience is still joining
	demo("cluster", "--duration 1s --wire in-process"),
	{
		name: "study-slw", command: "study slw --figure 11 --duration 20s --scale #e-2",
		size: sizes{1, 3, 10}, unit: "per cent", work: number("requests"), time: linear, memory: linear,
	},
	{ // Routers remember every chunk. Only whole half days have the same mean audience.
		name: "study-labels", command: "study labels --nodes 3 --duration #h",
		size: sizes{1, 12, 60}, unit: "hours", work: number("seconds"), time: linear, memory: linear,
	},
	{ // Every node hears from every other.
		name: "study-labels-nodes", command: "study labels --duration 1h --nodes #",
		size: sizes{3, 50, 100}, unit: "nodes", work: gossipingNodes, time: quadratic, memory: quadratic,
	},
	{ // It needs the distance between every two.
		name: "study-labels-map", command: "study labels --duration 1h --nodes 3 --topology #.map", input: routerMap,
		size: sizes{6, 50, 100}, unit: "routers", work: mappedRouters, time: quadratic, memory: quadratic,
	},
	{
		name: "check-config", command: "run --check --config #.toml", input: config,
		size: sizes{1, 100, 100}, unit: "origins", time: linear, memory: linear,
	},
	{
		name: "check-guide", command: "run --check --rtsp 127.0.0.1:0 --rtsp-origin rtsp://127.0.0.1:1 --guide #.xml", input: guide,
		size: sizes{1, 20_000, 200_000}, unit: "programmes", time: linear, memory: linear,
	},
}

// In a shorter trace, too many viewers have yet to begin.
var traceLengths = sizes{30, 50, 3000}

func onTrace(name, command string, memory Need) job {
	return job{name: name, command: command, input: longTrace, size: traceLengths, unit: "seconds", work: number("requests"), time: linear, memory: memory}
}

func demo(scenario, flags string) job {
	return job{
		name: "demo-" + scenario, command: "demo --admin= --channels 3 --viewers # --scenario " + scenario + " " + flags,
		size: sizes{6, 60, 100}, unit: "viewers", work: number("received"), time: linear, memory: linear,
	}
}
